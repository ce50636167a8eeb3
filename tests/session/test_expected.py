import pytest

import dpsql
from dpsql.axes.keys import keys_axis
from dpsql.axes.types import known_type
from dpsql.axes.uneven import Uneven
from dpsql.histograms.histogram import Frame
from dpsql.publishing import publish
from dpsql.session.expected import Expected
from tests.helpers import one, spent

FRAME = Frame(("age", "ward"), (Uneven(known_type("INTEGER"), tuple(range(41))), keys_axis("VARCHAR", ["a", "b", "c"])))


def expected(*queries):
    return Expected.read("UTC", "t", queries)


@pytest.mark.parametrize(
    ("condition", "cuts"),
    [("age > 17", {18}), ("17 >= T.AGE", {18}), ("age BETWEEN 5 AND 9 OR age = 30", {5, 10, 30, 31}), ("age < 500 AND other > 3", set())],
)  # fmt: skip
def test_cuts_are_where_a_comparison_changes(condition, cuts):
    assert expected(f"SELECT count(*) FROM t WHERE {condition}").cuts("age", FRAME.axes[0]) == cuts


def test_a_hint_joins_the_cells_that_its_query_cannot_tell_apart():
    queries = [
        "SELECT age // 20, count(*) FROM t WHERE ward = 'b' GROUP BY 1",
        "SELECT ward, avg(age) FROM t GROUP BY 1",
    ]
    counted, averaged = expected(*queries, "SELECT count(*) FROM t").hints(FRAME)
    assert counted.groups[0][1:41].tolist() == [counted.groups[0][1]] * 20 + [counted.groups[0][1] + 1] * 20
    assert counted.groups[1].tolist() == [0, 1, 0, 0, 2] and not counted.measured
    assert averaged.groups[1].tolist() == [0, 1, 2, 3, 4] and averaged.measured == {0}


def test_a_constant_gets_an_edge_so_its_query_is_exact(con):
    con.execute("CREATE TABLE t AS SELECT 123450 + i % 10 AS pay, i % 4 = 0 AS urgent FROM range(2000) r(i)")
    sql = "SELECT count(*) FROM t WHERE pay >= 123457 AND urgent"
    truth = one(con, sql)
    con.execute("FROM dp_publish('t', eps=>1000, lo=>{pay: 0}, hi=>{pay: 999999}, queries=>[?])", [sql])
    assert one(con, "SELECT count(*) FROM dp_bins('t.pay') WHERE lo = 123457") == 1
    assert one(con, sql) == truth


def test_the_order_of_queries_makes_no_new_release_but_another_query_does(con):
    first, second = (f"SELECT count(*) FROM patients WHERE age > {age}" for age in (30, 40))
    for queries, total in [([first, second], 1), ([f"{second};", "", first], 1), ([first], 2)]:
        con.execute(
            "FROM dp_publish('patients', eps=>1, columns=>['age'], lo=>{age: 0}, hi=>{age: 99}, queries=>?)", [queries]
        )
        assert spent(con) == total


@pytest.mark.parametrize(
    ("queries", "wanted"),
    [
        ("['SELECT count(*) FROM patients', 'SELEC 1']", "Item 2 of queries is not one SELECT"),
        ("['DROP TABLE patients']", "Item 1 of queries is not one SELECT"),
        ("['FROM patients; FROM patients']", "Item 1 of queries is not one SELECT"),
        ("['SELECT count(*) FROM others']", "Item 1 of queries does not read patients"),
        ("[NULL]", "each as text"),
        ("{a: 1}", "must be a list"),
    ],
)
def test_a_bad_query_is_named_and_free(con, queries, wanted):
    with pytest.raises(dpsql.DPSQLError, match=wanted):
        con.execute(f"FROM dp_publish('patients', eps=>1, columns=>['age'], queries=>{queries})")
    assert spent(con) == 0


def test_a_query_cannot_carry_the_table_s_statistics_into_the_release(monkeypatch):
    """The optimizer knows each column's exact range, and a plan shows it."""
    plan = "json_serialize_plan('FROM memory.main.t WHERE secret > 70', optimize:=true)::VARCHAR"
    query = f"SELECT count(*) FROM t WHERE a < CASE WHEN contains({plan}, 'EMPTY_RESULT') THEN 13 ELSE 87 END"
    groups, measure = [], publish.measure_whole

    def spying(source, frame, hints, *rest):
        groups.append([hint.groups[0].tolist() for hint in hints])
        return measure(source, frame, hints, *rest)

    monkeypatch.setattr(publish, "measure_whole", spying)
    for highest in (61, 77):
        with dpsql.connect() as con:
            con.execute(f"CREATE TABLE t AS SELECT i AS a, least(i, {highest}) AS secret FROM range(100) r(i)")
            con.execute("FROM dp_publish('t', eps=>1, columns=>['a'], lo=>{a: 0}, hi=>{a: 99}, queries=>[?])", [query])
    assert groups[0] and groups[0] == groups[1]
