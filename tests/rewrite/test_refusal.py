"""A refusal's last line runs as it stands, and then the query is answered if a release could answer it."""

import pytest

import dpsql
from dpsql.sql.quoting import quote_name, quote_text

ROWS = """SELECT (i % 40)::INT AS {n}, ['a', 'b''c'][1 + i % 2] AS {k}, i % 3 = 0 AS b, DATE '2024-01-01' + (i % 9)::INT AS d,
    [i] AS list FROM range(20000) r(i)"""
NAMES = {"plain": ("t", "n", "k"), "odd": ('it\'s a."t"', "select, {x}", "k'; --"), "broken": ("t\n1", "n\n", "k\r\t")}
STATES = {
    "fresh": "FROM dp_protect({table})",
    "small budget": "FROM dp_protect({table}, budget=>0.7)",
    "pure": "FROM dp_protect({table}, budget=>5, delta=>0)",
    "published apart": "FROM dp_histogram({table}, {n}, eps=>1, lo=>0, hi=>39); "
    "FROM dp_histogram({table}, {k}, eps=>1, keys=>['a', 'b''c'])",
    "retired": "FROM dp_histogram({table}, {n}, eps=>1, lo=>0, hi=>39, name=>'old'); FROM dp_retire('old')",
}
ANSWERABLE = [
    "SELECT avg({n}), count(*) FROM {table} WHERE b",
    "SELECT {k}, max({n}) FROM {table} GROUP BY 1",
    "SELECT (SELECT count(d) FROM {table}), (SELECT count(*) FROM {table} WHERE {k} = 'a'), (SELECT count(*) FROM other)",
]
HOPELESS = ["SELECT {n} FROM {table}", "SELECT count(list) FROM {table}", "SELECT string_agg({k}) FROM {table}"]


def prepared(con, names, state):
    texts, names = (
        dict(zip(("table", "n", "k"), map(quote, NAMES[names]), strict=True)) for quote in (quote_text, quote_name)
    )
    con.raw.execute(f"CREATE TABLE {names['table']} AS {ROWS.format(**names)}")
    con.raw.execute("CREATE TABLE other AS SELECT [i] AS list, 'x' AS word FROM range(2000) r(i)")
    con.execute("FROM dp_protect('other')")
    con.execute(state.format(**{**texts, "table": quote_text(names["table"])}))
    return names


def last_line(con, sql):
    with pytest.raises(dpsql.DPSQLError) as refused:
        con.execute(sql)
    line = str(refused.value).splitlines()[-1]
    assert line.startswith("FROM dp_")
    return line


@pytest.mark.parametrize("query", ANSWERABLE)
@pytest.mark.parametrize(
    ("names", "state"), [*(("odd", state) for state in STATES), ("plain", "fresh"), ("broken", "retired")]
)
def test_the_call_that_is_offered_answers_the_query(con, names, state, query):
    sql = query.format(**prepared(con, names, STATES[state]))
    con.execute(last_line(con, sql))
    assert con.execute(sql).fetchall()


def test_nothing_is_offered_where_no_release_would_do_or_the_budget_is_spent(con):
    names = prepared(con, "odd", "FROM dp_protect({table}, budget=>1)")
    for query in HOPELESS:
        assert last_line(con, query.format(**names)) == "FROM dp_releases();"
    con.execute(last_line(con, ANSWERABLE[0].format(**names)))
    assert last_line(con, ANSWERABLE[1].format(**names)) == "FROM dp_releases();"
