import duckdb
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import dpsql
from tests.helpers import AGES, EXACT, PATIENTS, RANGE, one, publish, spent

BOUNDS = st.integers(-9, 130) | st.decimals(-9, 130, places=1) | st.floats(-9, 130, width=16) | st.none()


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(BOUNDS, BOUNDS)
def test_counts_equal_duckdb_s_with_literals_parameters_and_expressions(con, lo, hi):
    publish(con, f"{EXACT}, {AGES}")
    count, exact = "SELECT count() AS n FROM patients p WHERE p.age BETWEEN {} AND {}".format, con.raw.cursor()
    a, b = ("NULL" if bound is None else bound for bound in (lo, hi))
    queries = [
        (count(a, b),),
        (count(f"{a} + 1", b),),
        (count("?", "?"), [lo, hi]),
        (count("$A", "$b"), {"a": lo, "b": hi}),
    ]
    for query in queries * 2:  # the second time from the cache of plans
        assert one(con, *query) == one(exact, *query)


def test_answers_do_not_depend_on_the_rows(con):
    publish(con, f"eps=>1, {AGES}")
    before = one(con, RANGE)
    con.raw.execute("DELETE FROM patients")
    assert one(con, RANGE) == before > 100


def test_explain_shows_two_lookups_that_give_the_answer(con):
    publish(con, f"eps=>1, {AGES}")
    sql = con.execute(f"EXPLAIN {RANGE}").fetchall()[0][1]
    assert sql.count("-- prefix[") == 2
    assert one(con.raw, sql) == one(con, RANGE)


def test_results_behave_as_duckdb_s(con):
    publish(con, f"{EXACT}, {AGES}")
    ours, theirs = con.execute(RANGE), con.raw.cursor().execute(RANGE)
    assert ours.description == theirs.description
    assert [ours.fetchone(), ours.fetchone()] == [theirs.fetchone(), theirs.fetchone()]
    assert ours.execute(RANGE).df().equals(theirs.execute(RANGE).df())
    with pytest.raises(dpsql.DPSQLError, match="parameters"):
        con.execute("SELECT count(*) FROM patients WHERE age BETWEEN $1 AND $2")
    assert con.fetchall() == []


def test_a_cached_plan_does_not_answer_a_query_that_lacks_its_parameters(con):
    publish(con, f"{EXACT}, {AGES}")
    con.execute(RANGE)
    with pytest.raises(dpsql.DPSQLError, match="parameters"):
        con.execute(RANGE.replace("30", "$1").replace("45", "$2"), [1, 2, 3])


def test_the_macros_on_a_plain_connection(tmp_path):
    call = "FROM dp_histogram('patients', 'age', eps=>0.5)"
    with duckdb.connect(tmp_path / "db.duckdb") as plain:
        plain.execute(PATIENTS)
        dpsql.register(plain)
        plain.execute(f"EXPLAIN {call}; DESCRIBE {call}; FROM dp_protect('patients', budget=>1)").fetchall()
        assert spent(plain) == 0
        rows = plain.sql(call).fetchall()
        assert plain.execute("FROM dp_bins('patients_age')").fetchall() == rows
        assert (spent(plain), one(plain, "SELECT count(*) FROM patients")) == (0.5, 1000)
        with pytest.raises(duckdb.Error, match="Did you mean 'age'"):
            publish(plain, "eps=>0.1", column="aeg")
    with dpsql.connect(tmp_path / "db.duckdb") as con:
        assert con.execute(f"CREATE VIEW v AS {call}; FROM v").fetchall() == con.execute(call).fetchall() == rows
