"""No macro replaces a built-in inside dpsql's own SQL."""

import duckdb
import pytest

import dpsql
from dpsql.sql.built_ins import own_cursor, with_full_names
from dpsql.sql.quoting import quote_name
from tests.helpers import EXACT

VISITS = """CREATE TABLE visits AS
    SELECT i % 10 AS person, i % 5 AS x, i % 5 / 2 AS f, DATE '2024-01-01' + (i % 5)::INT AS d, 'ab'[i % 2 + 1] AS k
    FROM range(1000) r(i)"""
CALLS = [
    "FROM dp_protect('visits', budget=>9000, unit=>'person', max_rows=>2)",
    f"FROM dp_histogram('visits', 'x', {EXACT}, lo=>0, hi=>4)",
    f"FROM dp_histogram('visits', 'f', {EXACT}, lo=>0, hi=>2, bins=>4)",
    f"FROM dp_histogram('visits', 'd', {EXACT}, lo=>'2024-01-01', hi=>'2024-01-05')",
    f"FROM dp_histogram_by('visits', 'x', 'k', {EXACT}, lo=>0, hi=>4, keys=>system.main.list_value('a', 'b'))",
    "FROM dp_bins('visits_x')",
    "FROM dp_range('visits_x', 1, 3)",
    "FROM dp_range('visits_x_by_k', 1, 3, key=>'a')",
    "SELECT name, retired FROM dp_retire('visits_f')",
    "FROM dp_budget()",
]


def shadow_everything(con, temporary=""):
    """Gives each built-in function, operator and table function a macro that fails if it is used."""
    kinds = "SELECT DISTINCT function_name, function_type LIKE 'table%' FROM duckdb_functions() WHERE internal"
    names = dict(con.execute(f"{kinds} ORDER BY ALL").fetchall())
    del names["array_extract"], names["struct_extract"]  # DuckDB itself refuses a macro for x[1] and x.field
    bodies = {True: "TABLE SELECT 'shadowed' AS shadowed", False: "'shadowed'"}
    macros = (f"CREATE {temporary} MACRO {quote_name(name)}() AS {bodies[table]};" for name, table in names.items())
    con.execute(f"BEGIN; {''.join(macro for macro in macros if '_dp_' not in macro)} COMMIT")
    con.execute(f"CREATE {temporary} TYPE json AS INTEGER")


def answers(con):
    return [con.execute(call).fetchall() for call in CALLS]


@pytest.fixture(scope="module")
def wanted():
    with duckdb.connect() as con:
        con.execute(VISITS)
        dpsql.register(con)
        found = answers(con)
    assert [row[3] for row in found[1]] == [4] * 5  # 200 rows each, but for the cap
    return found


@pytest.mark.parametrize("temporary", ["", "TEMP"])
def test_on_a_registered_connection(wanted, temporary):
    with duckdb.connect() as con:
        con.execute(VISITS)
        dpsql.register(con)
        shadow_everything(con, temporary)
        assert answers(con) == wanted


def test_macros_stored_in_the_file(wanted, tmp_path):
    with duckdb.connect(tmp_path / "clinic.duckdb") as con:
        con.execute(VISITS)
        shadow_everything(con)
    with dpsql.connect(tmp_path / "clinic.duckdb") as con:
        assert answers(con.raw) == wanted


@pytest.mark.parametrize("macro", ["count_star() AS 1000000", "least(a, b) AS 1", '"+"(a, b) AS 0', '"-"(a, b) AS 0'])
def test_through_the_guard(con, wanted, macro):
    con.raw.execute(f"{VISITS}; CREATE MACRO {macro}")
    assert answers(con) == wanted


@pytest.mark.parametrize("name", ["array_extract", "struct_extract"])
def test_a_macro_for_a_subscript_stops_the_answer(con, name):
    con.raw.execute(f"{VISITS}; CREATE MACRO {name}(a, b) AS 1")
    with pytest.raises(duckdb.BinderException, match=name):
        answers(con.raw)


def test_both_ways_and_that_plain_sql_is_not_safe():
    query = "SELECT count(*) + 1, row_number() OVER (), [-count(*)] FROM range(3)"
    with duckdb.connect() as con:
        shadow_everything(con)
        assert own_cursor(con, "memory").execute(query).fetchall() == [(4, 1, [-3])]
        assert con.execute(*with_full_names(con, query)).fetchall() == [(4, 1, [-3])]
        with pytest.raises(duckdb.BinderException):
            con.execute(query)


def test_locked_settings_and_an_odd_file_name(tmp_path):
    with duckdb.connect(tmp_path / 'it\'s, "odd".duckdb') as con:
        con.execute(f"{VISITS}; SET lock_configuration = true")
        dpsql.register(con)
        assert con.execute(CALLS[1]).fetchone()[3] == 200
