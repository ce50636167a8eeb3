import re

import duckdb
import pandas as pd
import pytest

import dpsql
from tests.helpers import AGES, EXACT, RANGE, one, publish, spent


@pytest.mark.filterwarnings("ignore:Arrow output")
@pytest.mark.parametrize(
    "sql", [RANGE, "SELECT age, count(*) AS n FROM patients WHERE age < 5 GROUP BY age ORDER BY age"]
)
def test_every_way_to_fetch_gives_duckdb_s_answer(con, sql):
    publish(con, f"{EXACT}, {AGES}")
    exact, result = con.raw.cursor(), con.sql(sql)
    for fetched in (lambda: con.execute(sql), lambda: result):
        assert fetched().fetchall() == exact.execute(sql).fetchall()
        assert fetched().fetchdf().equals(exact.execute(sql).df())
        assert fetched().arrow().equals(exact.execute(sql).to_arrow_table())
        assert fetched().pl().rows() == exact.execute(sql).fetchall()
        assert list(fetched().fetchnumpy()) == result.columns


def test_a_result_outlasts_later_statements_and_its_variables(con):
    frame, params = pd.DataFrame({"n": [1, 2, 3]}), [0]
    result = con.sql("SELECT 1; FROM frame WHERE n > ?", params)
    del frame
    params[0] = 9
    assert con.sql("CREATE TABLE t (n INTEGER)") is None
    assert result.fetchone() == (1,)
    assert one(con, "SELECT 7") == 7
    assert (result.fetchall(), result.shape, list(result.df().n)) == ([(2,), (3,)], (3, 1), [1, 2, 3])


def test_what_changes_something_runs_once(con):
    inserted = con.sql("CREATE TABLE t (n INTEGER); INSERT INTO t VALUES (1) RETURNING n")
    published = con.sql(f"FROM dp_histogram('patients', 'age', eps=>1, {AGES})")
    assert spent(con) == 1
    con.execute("FROM dp_retire('patients_age')")
    assert inserted.fetchall() == inserted.pl().rows() == con.execute("FROM t").fetchall() == [(1,)]
    assert len(published.df()) == len(published) > 50 and "df() has them all" in repr(published)


def test_an_earlier_result_meets_the_guard(con):
    rows = con.sql("FROM patients")
    publish(con, f"eps=>1, {AGES}")
    for read in (rows.df, rows.fetchall, rows.arrow, rows._repr_html_):
        with pytest.raises(dpsql.DPSQLError):
            read()
    assert not isinstance(con.sql(RANGE), duckdb.DuckDBPyRelation)


@pytest.mark.parametrize("sql", [RANGE, "SELECT age < 50 AS young, count(*) FROM patients GROUP BY ALL ORDER BY ALL"])
def test_bars_are_shown_and_not_fetched(con, sql):
    publish(con, f"eps=>1, {AGES}")
    result, rows = con.sql(sql), con.execute(sql).fetchall()
    assert result._repr_html_().count("±") == repr(result).count("±") == len(rows)
    assert result.fetchall() == rows


def test_the_page_has_notices_and_no_markup_of_the_user_s(con):
    publish(con, f"eps=>1, {AGES}")
    page = con.sql("""SELECT '<script>' AS "<b>", max(age) FROM patients""")._repr_html_()
    assert "Notice: " in page and "&lt;script&gt;" in page and not re.search("<script>|<b>", page)
