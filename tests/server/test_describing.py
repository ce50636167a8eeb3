import asyncio
from datetime import date

import asyncpg
import duckdb
import pytest
from psycopg.postgres import types

import dpsql
from dpsql.releases.export import export
from dpsql.server.describing import parameter_oids, result_columns
from dpsql.server.values import oid_of
from dpsql.server.values.oids import name_of
from tests.helpers import EXACT
from tests.server.serving import PASSWORD

STAYS = """
CREATE TABLE stays AS SELECT (i % 90)::INTEGER AS age, DATE '2024-01-01' + (i % 60)::INTEGER AS day,
    (i % 50) / 2 AS cost, ['f', 'm'][i % 2 + 1] AS sex FROM range(900) r(i)
"""
KINDS = """
CREATE TEMP TABLE kinds (n INTEGER, x DOUBLE, r REAL, money DECIMAL(9, 2), s VARCHAR, d DATE, t TIMESTAMP,
    z TIMESTAMPTZ, span INTERVAL, id UUID, yes BOOLEAN, e ENUM('a', 'b'), ns INTEGER[], j JSON, p STRUCT(a INTEGER))
"""


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    path = tmp_path_factory.mktemp("describing") / "export.duckdb"
    with dpsql.connect() as con:
        con.execute(STAYS)
        con.execute(f"FROM dp_histogram('stays', 'age', {EXACT}, lo=>0, hi=>99, name=>'ages')")
        con.execute(f"FROM dp_histogram('stays', 'cost', {EXACT}, lo=>0, hi=>25, bins=>50, name=>'costs')")
        days = "lo=>DATE '2024-01-01', hi=>DATE '2024-03-31'"
        con.execute(f"FROM dp_histogram_by('stays', 'day', 'sex', {EXACT}, {days}, keys=>['f', 'm'], name=>'days')")
        export(con._library, path, [], overwrite=False)
    with dpsql.connect(path, read_only=True) as con:
        con.execute(KINDS)
        yield con


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("SELECT count(*) FROM stays WHERE age BETWEEN $1 AND $2", "int8 int8"),
        ("SELECT count(*) FROM stays WHERE $2 < day AND sex IN ($1, $3);", "text date text"),
        ("SELECT count(*) FROM stays WHERE $1 IS NULL OR cost > $1", "float8"),
        ("SELECT count(*) FROM stays WHERE age = ANY($1) AND day IN $2", "int8[] date[]"),
        ("SELECT age // $1, count(*) FROM stays GROUP BY 1 HAVING count(*) > $2 LIMIT $3", "int8 int8 int8"),
        ("SELECT age // $1 AS a, count(*) FROM stays GROUP BY age // $1 ORDER BY a", "int8"),
        ("SELECT dp_low(count(*), $1), quantile_cont(cost, $2) FROM stays WHERE cost < $3", "float8 float8 float8"),
        ("SELECT date_trunc($1, day), count(*) FROM stays WHERE day > $2 GROUP BY ALL", "text date"),
        ("FROM dp_range('ages', $1, $2)", "int8 int8"),
        ("FROM dp_range('days', $1, $2, key=>$3, confidence=>$4)", "date date text float8"),
        ("CALL dp_range('costs', $1, $2)", "float8 float8"),
        ("FROM dp_range($1, $2, $3::INTEGER)", "text text int4"),
        ("FROM dp_bins($1) WHERE count > $2", "text float8"),
        ("EXPLAIN ANALYZE SELECT count(*) FROM stays WHERE age > $1", "int8"),
        ("DESCRIBE SELECT $1::DATE", "date"),
        ("SELECT $1, $2::DATE, $3::INTEGER[], $4 + 1, $5 || 'x', -$6", "text date int4[] int8 text float8"),
        ("SELECT n + $1 + $2, x * $3, money - $4 FROM kinds", "int8 int8 float8 numeric"),
        ("SELECT d + $1, t + $2, span * $3 FROM kinds WHERE t > $4 - span", "int4 interval float8 timestamp"),
        ("FROM kinds WHERE (r, z) > (0, now()) AND r = $1 AND z < $2 AND id = $3", "float4 timestamptz uuid"),
        ("FROM kinds WHERE e = $1 AND ns = $2 AND j = $3 AND p = $4 AND s LIKE $5", "text int8[] json json text"),
        ("FROM kinds WHERE $1 AND yes = $2 AND list_contains(ns, $3)", "bool bool int8"),
        ("SELECT coalesce($1, d), CASE WHEN $2 THEN x ELSE $3 END FROM kinds", "date bool float8"),
        ("SELECT round(x, $1), substr(s, $2), lag(n, $3) OVER (ROWS $4 PRECEDING) FROM kinds", "int4 int8 int8 int8"),
        ("WITH k AS (FROM kinds WHERE n > $1) FROM k WHERE $2 IN (SELECT d FROM kinds)", "int8 date"),
        ("SELECT d - $1 FROM kinds WHERE d > current_date - $2 AND z > now() - $3", "date int4 interval"),
        ("FROM range($1) LIMIT $2 * 10 OFFSET $3", "int8 int8 int8"),
        ("SELECT $3::DATE, '$4' -- $5", "text text date"),
        ("FROM kinds WHERE n > ? AND d < ?", "int8 date"),
        ("FROM nowhere WHERE n > $1", "text"),
        ("SELEC $1", "text"),
        ("SELECT nextval('none') + $1", "text"),
    ],
)
def test_a_parameter_takes_its_type_from_its_place(exported, sql, expected):
    assert " ".join(map(name_of, parameter_oids(exported.raw, sql, []))) == expected


def test_a_given_type_stays_and_lends_itself(exported):
    given = [types["float8"].oid, 0, types["int2"].oid]
    found = parameter_oids(exported.raw, "FROM kinds WHERE n * $1 > $2", given)
    assert list(map(name_of, found)) == ["float8", "float8", "int2"]


def test_a_long_list_is_inferred_whole(exported):
    sql = f"FROM kinds WHERE d IN ({', '.join(f'${i}' for i in range(1, 301))})"
    assert parameter_oids(exported.raw, sql, []) == [types["date"].oid] * 300


@pytest.mark.parametrize(
    ("sql", "values"),
    [
        ("SELECT count(*) FROM stays WHERE age BETWEEN $1 AND $2", [3, 40]),
        ("SELECT sum(age), avg(age), min(age), median(age), stddev(age), dp_high(avg(age)) FROM stays", []),
        ("SELECT age // $1, count(*), dp_low(count(*), $2) FROM stays GROUP BY 1;", [2**40, 0.9]),
        ("SELECT quantile_cont(cost, $1), quantile_disc(cost, [0.1, 0.9]) FROM stays", [0.25]),
        ("SELECT date_trunc($1, day), sex, count(*) FROM stays GROUP BY ALL", ["month"]),
        ("FROM dp_range($1, $2, $3)", ["ages", "1", "5"]),
        ("CALL dp_range('days', $1, $2, key=>'f')", [date(2024, 1, 2), date(2024, 2, 2)]),
        ("FROM dp_bins('days', key=>$1)", ["f"]),
        ("/* all */ FROM dp_releases()", []),
        ("DESCRIBE stays", []),
        ("SHOW TABLES", []),
        ("EXPLAIN SELECT count(*) FROM stays WHERE age > $1", [3]),
        ("SELECT *, NULL, [], 1 AS a, 2 AS a FROM kinds", []),
        ("SELECT round(x, $1), n + $2, d + $1 FROM kinds", [1, 2**40]),
        ("SELECT strftime(d, $1), regexp_extract(s, $2), j ->> $3 FROM kinds", ["%Y", "a+", "$.a"]),
        ("PIVOT kinds ON s IN ('a', 'b') USING sum(n) GROUP BY d", []),
    ],
)
def test_the_columns_are_those_that_running_it_gives(exported, sql, values):
    described = result_columns(exported.raw, sql, parameter_oids(exported.raw, sql, []))
    assert described == [(name, oid_of(type_)) for name, type_, *_ in exported.execute(sql, values).description]


def test_the_edges_of_a_release_that_a_parameter_names_are_text(exported):
    described = dict(result_columns(exported.raw, "FROM dp_bins($1)", [types["text"].oid]))
    assert list(described) == [column[0] for column in exported.execute("FROM dp_bins('ages')").description]
    assert name_of(described["lo"]) == "text"


def test_nothing_is_run():
    calls = []
    with duckdb.connect() as con:
        con.create_function("spy", lambda: calls.append(1) or 1, [], "INTEGER", side_effects=True)
        for sql in ("SELECT spy() + $1", "EXPLAIN ANALYZE SELECT spy() + $1", "SELECT $1; SELECT spy()"):
            result_columns(con, sql, parameter_oids(con, sql, []))
        with pytest.raises(dpsql.DPSQLError, match="List them"):
            result_columns(con, "PIVOT (SELECT spy() AS a, 1 AS b) ON a USING sum(b)", [])
        assert not calls
        con.execute("SELECT spy()").fetchall()
        assert calls


def test_a_refused_sample_does_not_end_the_transaction(exported):
    sql = "SELECT round(x, $1), $2, abs($3), range FROM kinds, range($4), dp_range($5, $6, $7)"
    exported.execute("BEGIN")
    try:
        oids = parameter_oids(exported.raw, sql, [types["int8"].oid] * 2)
        assert [name_of(oid) for _, oid in result_columns(exported.raw, sql, oids)][:2] == ["float8", "int8"]
    finally:
        exported.execute("ROLLBACK")


def test_a_query_that_does_not_bind_gives_duckdbs_error(exported):
    with pytest.raises(duckdb.BinderException, match="height"):
        result_columns(exported.raw, "EXPLAIN SELECT height + $1 FROM stays", [types["int8"].oid])
    with pytest.raises(duckdb.CatalogException, match="nowhere"):
        result_columns(exported.raw, "FROM nowhere", [])


def test_asyncpg_asks_with_parameters(served, pg):
    queries = {
        "SELECT count(*) FROM patients WHERE age BETWEEN $1 AND $2": (30, 2**40),
        "SELECT count(*) FROM patients WHERE age = ANY($1)": ([30, 31],),
        "SELECT age // $1, count(*) FROM patients GROUP BY 1 ORDER BY 1 LIMIT $2": (10, 3),
        "SELECT dp_low(count(*), $1), quantile_cont(age, $2) FROM patients": (0.9, 0.25),
        "SELECT ward, lo + $1 FROM wards WHERE ward LIKE $2": (2**40, "a%"),
    }

    async def ask():
        con = await asyncpg.connect(served, password=PASSWORD)
        try:
            return [[tuple(row) for row in await con.fetch(sql, *values)] for sql, values in queries.items()]
        finally:
            await con.close()

    for (sql, values), rows in zip(queries.items(), asyncio.run(ask()), strict=True):
        for number, value in enumerate(values, 1):
            sql = sql.replace(f"${number}", repr(value))
        assert rows == pg.execute(sql).fetchall() != []
