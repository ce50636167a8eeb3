"""A plan that is kept answers as a fresh one would."""

from datetime import date
from unittest import mock

import pytest

import dpsql
from dpsql.rewrite import shapes
from tests.helpers import AGES, EXACT, one, publish
from tests.session.replaying import run_batch


@pytest.fixture
def con(con):
    publish(con, f"{EXACT}, {AGES}")
    return con


def plannings(con, *queries):
    """How many of them were not answered by a kept plan."""
    with mock.patch.object(con._runner, "run", wraps=con._runner.run) as planning:
        for query in queries:
            con.execute(*[query] if isinstance(query, str) else query).fetchall()
    return planning.call_count


@pytest.mark.parametrize("seed", range(3))
def test_random_queries(seed):
    tally, reports = run_batch(seed, 45)
    assert reports == []
    assert tally["kept"] >= 10 and tally["from memory"] >= 5


def test_they_catch_a_plan_that_takes_every_literal_for_free(monkeypatch):
    monkeypatch.setattr(shapes.Slots, "free", property(lambda slots: set(range(len(slots.parts)))))
    assert run_batch(0, 30)[1]


@pytest.mark.parametrize(
    "shape",
    [
        "SELECT {} + 1, 'x{}'",
        "/* panel 7 */ SELECT count(*) FROM patients WHERE age BETWEEN -{} AND 2 * {}",
        "SELECT 'é' AS \"ü\", age // 10, count(*) FROM patients WHERE age < {} OR age = {} GROUP BY ALL HAVING count(*) > 3",
        "SELECT avg(age), median(age), dp_low(avg(age)) FROM patients WHERE age < 30 + {} AND age <> {}",
        "WITH old AS (FROM patients WHERE age > {}) SELECT count(*) / 10 FROM old WHERE age <> {}",
        "SELECT estimate, high FROM dp_range('patients_age', {}, 9{})",
        "FROM dp_range('patients_age', {{age: {}}}, {{age: NULL}}, confidence=>0.{})",
    ],
)
def test_a_shape_is_planned_once(con, shape):
    assert plannings(con, *(shape.format(n, n) for n in range(1, 6))) == 1


@pytest.mark.parametrize(
    "shape",
    [
        "SELECT (SELECT count(*) FROM patients WHERE age < {})",  # the column's name spells it
        "SELECT age // {}, count(*) FROM patients WHERE age < 50 GROUP BY 1 ORDER BY 1",
        "SELECT count(*) FILTER (age > {}) FROM patients",
        "SELECT age, count(*) FROM patients GROUP BY 1 ORDER BY 1 LIMIT {}",
        "WITH old AS (FROM patients WHERE age > {}) SELECT (SELECT count(*) FROM old) AS a, (SELECT count(*) FROM old WHERE age < n) AS b FROM (SELECT 40 AS n)",
        "SELECT count(*) AS n FROM patients WHERE age < 60 -{}",
        "   SELECT count(*) AS n FROM patients WHERE age IN ({},20) ",
        "SELECT count(*) AS n FROM patients\xa0\xa0WHERE age IN (19,{0},{0})",
    ],
)
def test_a_literal_that_shapes_the_plan_is_not_taken_for_a_value(con, shape):
    for sql in map(shape.format, (20, 30, 20)):
        exact = con._raw.cursor().execute(sql)
        assert (con.execute(sql).description, con.fetchall()) == (exact.description, exact.fetchall())


def test_a_parameter_that_is_used_twice(con):
    sql = "SELECT count(*), count(*) FILTER (age > $1 - 9) FROM patients WHERE age < $1"
    for value in (30, 40, 30):
        assert con.execute(sql, [value]).fetchall() == con._raw.execute(sql, [value]).fetchall()


def test_a_sum_that_overflows_is_duckdb_s_to_judge(con):
    count = "SELECT count(*) FROM patients WHERE age < 2147483640 + {}".format
    assert one(con, count(1)) == 1000
    with pytest.raises(dpsql.Error, match="Overflow"):
        con.execute(count(9))


@pytest.mark.parametrize("clock", ["now()", "current_timestamp", "ago(INTERVAL 1 HOUR)"])
def test_no_plan_holds_the_time(con, clock):
    sql = f"SELECT count(*) FROM patients WHERE age < epoch_us({clock}) % 9973 / 100 GROUP BY age // 10 ORDER BY age // 10"
    assert plannings(con, sql, sql) == 2


def test_notices_come_on_every_turn(con):
    publish(con, f"{EXACT}, lo=>0, hi=>119, width=>10")
    for end in (35, 45):
        with pytest.warns(dpsql.DPSQLWarning, match="inside a bin"):
            con.execute(f"SELECT age // 10, count(*) FROM patients WHERE age < {end} GROUP BY 1")


@pytest.mark.parametrize("bounds", ["$1, $2", "DATE '2024-01-03', '2024-01-05'", "{day: '2024-01-03'}, {day: $2}"])
def test_dp_range_from_memory_is_its_macro_s(con, bounds):
    con.execute("CREATE TABLE visits AS SELECT DATE '2024-01-01' + (range % 9)::INT AS day FROM range(900)")
    publish(con, "eps=>1, lo=>'2024-01-01', hi=>'2024-01-09'", "visits", "day")
    days = {"1": date(2024, 1, 3), "2": date(2024, 1, 5)}
    query = f"FROM dp_range('visits_day', {bounds})", {name: day for name, day in days.items() if f"${name}" in bounds}
    ours = con.execute(*query).description, con.fetchall(), con._runner.answer is not None
    assert ours == (con.raw.execute(*query).description, con.raw.fetchall(), True)


@pytest.mark.parametrize("column", ["age", "half"])
def test_bins_from_memory_are_their_macro_s(con, column):
    con.raw.execute("CREATE TABLE t AS SELECT age, age / 2 AS half FROM patients")
    call = f"FROM dp_histogram('t', '{column}', eps=>1, lo=>0, hi=>99, bins=>20)"
    ours = con.execute(call).description, con.fetchall(), con._runner.answer is not None
    assert ours == (con.raw.execute(call).description, con.raw.fetchall(), True)


@pytest.mark.parametrize(
    "shape",
    [
        "FROM '{}'",
        "FROM a: '{}'",
        "FROM a: query_table('{}')",
        "FROM a: query('FROM {}')",
        "FROM (SELECT 1) AS values, '{}'",
        "WITH x AS (UPDATE '{}' SET age = age RETURNING *) FROM x",
        "SUMMARIZE '{}'",
    ],
)
def test_a_literal_that_names_a_table_is_never_swapped(con, shape):
    con.execute("CREATE TABLE open AS SELECT 1 AS age")
    plannings(con, *[shape.format("open")] * 2)
    with pytest.raises(dpsql.DPSQLError, match="patients"):
        con.execute(shape.format("patients"))


@pytest.mark.parametrize(
    "shape",
    [
        "FROM a: '{}'",
        'FROM a: "{}"',
        "FROM a: read_csv('{}')",
        "FROM (SELECT 1) AS values, '{}'",
        "FROM (SELECT 1) returns, (SELECT 2) set, '{}'",
        "SET VARIABLE v = (SELECT max(age) FROM (SELECT 1) set, '{}')",
    ],
)
def test_nor_is_one_that_names_a_file(tmp_path, shape):
    for name in ("people", "open"):
        (tmp_path / f"{name}.csv").write_text("age\n777\n")
    with dpsql.connect(tmp_path / "people.csv") as con:
        con.execute("FROM dp_protect('people')")
        plannings(con, *[shape.format(tmp_path / "open.csv")] * 2)
        with pytest.raises(dpsql.DPSQLError, match="people"):
            con.execute(shape.format(tmp_path / "people.csv"))


@pytest.mark.parametrize(
    "key", ["z", "CASE WHEN hour(z) = 2 THEN DATE '9999-12-31' ELSE 'infinity' END", "(hour(z) - 2) / (hour(z) - 2)"]
)
def test_values_that_python_would_take_for_the_same(con, key):
    con.execute("SET TimeZone = 'Europe/Berlin'")
    con.execute("CREATE TABLE t AS SELECT TIMESTAMPTZ '2024-10-27 00:00Z' + to_hours(range % 3) AS z FROM range(90)")
    publish(con, f"{EXACT}, lo=>'2024-10-26 23:00Z', hi=>'2024-10-27 04:00Z', width=>'1 hour'", "t", "z")
    sql = f"SELECT {key}, count(*) FROM t GROUP BY 1 ORDER BY 1 DESC"
    assert repr(con.execute(sql).fetchall()) == repr(con.raw.execute(sql).fetchall())


def test_a_failed_transaction_is_not_charged(con):
    con.execute("SELECT 1").begin()
    with pytest.raises(dpsql.Error):
        con.execute("SELECT error('x')")
    with pytest.raises(dpsql.Error, match="aborted"):
        publish(con, f"eps=>1, {AGES}")
    assert one(con.rollback(), "SELECT count(*) FROM dp_releases()") == 1


def test_explain_of_a_call_shows_no_rewriting(con):
    assert "rewritten" not in dict(con.execute("EXPLAIN FROM dp_range('patients_age', 1, 2)").fetchall())
