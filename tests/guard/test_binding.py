"""The guard binds a statement before it judges it, so binding must show nothing and do nothing."""

import duckdb
import pytest

import dpsql
from dpsql.guard.plan import bind
from dpsql.sql.tokens import Statement
from tests.helpers import AGES, one, publish

PROBES = """
SELECT stats(secret) FROM patients
SELECT count(*), min(secret), max(secret) FROM patients
SELECT 1 FROM patients WHERE secret > 500
SELECT typeof((SELECT max(secret) FROM patients))
SELECT cast_to_type(1, (SELECT max(secret) FROM patients))
SELECT error((SELECT max(note) FROM patients))
SELECT (SELECT max(note) FROM patients)::INT
SELECT COLUMNS((SELECT max(note) FROM patients)) FROM range(1)
SELECT struct_extract({a: 1}, (SELECT max(note) FROM patients))
FROM range((SELECT count(*) FROM patients))
FROM query_table((SELECT max(note) FROM patients))
FROM read_csv((SELECT max(note) FROM patients))
FROM range(3) LIMIT (SELECT count(*) FROM patients)
SELECT nothing FROM patients
PIVOT patients ON note
FROM (DESCRIBE PIVOT patients ON note)
DESCRIBE SELECT stats(secret), count(*) FROM patients GROUP BY secret
EXPLAIN SELECT max(secret) FROM patients
EXPLAIN DESCRIBE patients
EXPLAIN ANALYZE SELECT typeof((SELECT count(*) FROM patients))
SUMMARIZE patients
SELECT estimated_size FROM duckdb_tables() WHERE table_name = 'patients'
""".strip().splitlines()


@pytest.fixture(scope="module")
def twins():
    """Tables that share nothing but their columns."""
    with dpsql.connect() as first, dpsql.connect() as second:
        for con, rows, note in ((first, 3, "one"), (second, 4000, "other")):
            con.execute(
                f"CREATE TABLE patients AS SELECT i + {rows} AS secret, '{note}' AS note FROM range({rows}) r(i)"
            )
            con.execute("FROM dp_protect('patients')")
        yield first, second


def shown(con, sql):
    try:
        return con.execute(sql).fetchall()
    except (dpsql.DPSQLError, duckdb.Error) as error:
        return str(error)


@pytest.mark.parametrize("sql", PROBES)
def test_neither_the_plan_nor_the_outcome_depends_on_the_rows(twins, sql):
    first, second = twins
    assert bind(first.raw, Statement(sql, {})) == bind(second.raw, Statement(sql, {}))
    if "ANALYZE" not in sql:  # it shows timings
        assert shown(first, sql) == shown(second, sql)


def test_an_optimized_plan_would(twins):
    first, second = (bind(con.raw, Statement(PROBES[2], {}), optimize=True) for con in twins)
    assert first != second


def test_binding_leaves_sequences_folders_and_transactions_alone(con, tmp_path):
    publish(con, f"eps=>1, {AGES}")
    con.execute("CREATE SEQUENCE ids; BEGIN")
    for sql in (f"EXPORT DATABASE '{tmp_path}/out'", "FROM range(nextval('ids')), patients", "FROM patients, nowhere"):
        with pytest.raises(dpsql.DPSQLError):
            con.execute(sql)
    assert one(con, "SELECT nextval('ids')") == 1
    assert not list(tmp_path.iterdir())


def test_a_plan_that_holds_nan_is_read(con):
    publish(con, f"eps=>1, {AGES}")
    con.execute("CREATE TABLE odd AS SELECT [1, 'nan'::DOUBLE][1 + i] AS x FROM range(2) r(i)")
    assert one(con, "SELECT count(*) FROM odd WHERE isnan(x)") == 1
