import duckdb
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dpsql
from dpsql.connection import open_session
from tests.helpers import EXACT, cli, one, spent

AGES = {"age": list(range(100))}
PUBLISH = f"FROM dp_histogram('people', 'age', {EXACT}, lo=>0, hi=>99)"
COUNT = "SELECT count(*) FROM people WHERE age BETWEEN 30 AND 45"
bands = pd.DataFrame({"lo": [0], "hi": [1]})


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_registered_frame_is_published_and_then_guarded(make):
    con, original = dpsql.connect(), make(AGES)
    earlier = con.cursor()
    con.register("people", original)
    assert one(earlier, "SELECT max(age) FROM people") == 99
    con.execute(PUBLISH)
    for cursor in (con, earlier, con.cursor()):
        assert one(cursor, COUNT) == 16
        for sql in ("FROM people", "FROM main.people", "FROM query_table('people')", "FROM original"):
            with pytest.raises(dpsql.DPSQLError):
                cursor.execute(sql)
    con.unregister("people")
    with pytest.raises(dpsql.DPSQLError, match="holds the rows of people"):
        con.execute("FROM original")
    with pytest.raises(duckdb.CatalogException):
        earlier.execute(COUNT)


def test_a_frame_is_copied_and_its_categories_are_not_in_its_type():
    con, frame = dpsql.connect(), pd.DataFrame({"age": [1], "ward": pd.Categorical(["heart"])})
    con.register("people", frame)
    frame.loc[0, "age"] = 2
    assert con.execute("FROM people").fetchall() == [(1, "heart")]
    assert "heart" not in str(con.execute("DESCRIBE people").fetchall())


def test_the_bands_of_pandas_cut_become_text():
    con, frame = dpsql.connect(), pd.DataFrame({"band": pd.cut([5, 50, 500], [0, 17, 99])})
    assert con.register("people", frame).execute("FROM people").fetchall() == [("(0, 17]",), ("(17, 99]",), (None,)]
    assert frame.band[0] == pd.Interval(0, 17)


def test_the_budget_outlasts_the_frame_and_the_rows_stay_out_of_the_file(tmp_path):
    path, people = tmp_path / "db.duckdb", pd.DataFrame(AGES).assign(note="planted")
    with dpsql.connect(path) as con:
        con.register("people", people).execute("FROM dp_protect('people', budget=>1)")
        con.execute("FROM dp_histogram('people', 'age', eps=>0.75, lo=>0, hi=>99)")
        answer = one(con, COUNT)
        con.register("PEOPLE", people.head(1))
        assert (one(con, COUNT), spent(con)) == (answer, 0.75)
    assert b"planted" not in path.read_bytes()
    assert cli("export", path, tmp_path / "out.duckdb").returncode == 0
    with dpsql.connect(tmp_path / "out.duckdb") as con:
        assert one(con, COUNT) == answer
    with dpsql.connect(path) as con:
        assert con.execute("SHOW TABLES").fetchall() == []
        with pytest.raises(dpsql.DPSQLError, match=r"con.register\('people', people\)"):
            con.execute("FROM people")
        assert one(con.register("people", people), COUNT) == answer
        with pytest.raises(dpsql.DPSQLError, match="budget"):
            con.execute("FROM dp_histogram('people', 'age', eps=>0.5, lo=>0, hi=>99)")
    with dpsql.connect(path, read_only=True) as con:
        assert one(con.register("people", people), COUNT) == answer


def test_a_frame_is_found_in_a_transaction_and_after_use():
    con = dpsql.connect().execute("CREATE SCHEMA other; CREATE TABLE t (age INTEGER); BEGIN; INSERT INTO t VALUES (1)")
    con.register("people", pd.DataFrame(AGES)).execute("INSERT INTO t FROM people")
    con.register("people", pd.DataFrame(AGES).head(2)).execute("INSERT INTO t FROM people; COMMIT")
    assert one(con, "SELECT count(*) FROM t") == 103
    assert one(con, "USE other; CREATE TABLE u AS FROM people; SELECT count(*) FROM other.u") == 2
    assert con.execute("CREATE TABLE main.kept (n INTEGER); FROM memory.main.kept").fetchall() == []
    with pytest.raises(dpsql.DPSQLError, match="already"):  # it would share that table's account
        con.execute("ATTACH ':memory:' AS away; USE away").register("kept", bands)
    con.raw.execute("SELECT count(*) FROM people")
    assert con.raw.fetchall() == [(2,)]


def test_replacing_a_frame_disturbs_no_other_cursor_and_leaves_nothing_behind():
    con = dpsql.connect().register("first", bands).register("second", bands)
    other = con.cursor()
    held = other.raw
    for _ in range(3):
        con.register("first", bands)
    assert one(held, "SELECT count(*) FROM second") == one(other, "SELECT count(*) FROM first") == 1
    assert one(con, "SELECT count(*) FROM duckdb_databases() WHERE NOT internal") == 3


@pytest.mark.parametrize(
    ("name", "frame", "cause"), [("patients", bands, "already"), ("", bands, "name"), ("x", [1], "list")]
)
def test_what_cannot_be_registered(con, name, frame, cause):
    with pytest.raises(dpsql.DPSQLError, match=cause):
        con.register(name, frame)


def test_variables_are_locals_then_globals_and_tables_win():
    con = dpsql.connect().register("people", pd.DataFrame(AGES)).execute(PUBLISH)
    sql = "SELECT (SELECT count(*) FROM people WHERE age BETWEEN lo AND hi) FROM bands"
    assert one(con, sql) == 2

    def with_a_local(bands):
        return con.execute(sql).fetchone()[0]

    assert with_a_local(pl.DataFrame({"lo": [30], "hi": [45]})) == with_a_local(pa.table({"lo": [0], "hi": [15]})) == 16
    with pytest.raises(duckdb.CatalogException):
        with_a_local({"lo": [0], "hi": [1]})
    con.execute("CREATE TABLE bands AS SELECT lo, hi + 1 AS hi FROM bands")
    assert one(con.raw, "SELECT hi FROM bands") == 2
    assert one(con, sql) == 3


def test_publishing_on_a_variable_says_to_register_it():
    with pytest.raises(dpsql.DPSQLError, match=r"con.register\('bands', bands\)"):
        dpsql.connect().execute("FROM dp_histogram('bands', 'lo', eps=>1)")


def test_the_other_doors_see_no_variable():
    with open_session(":memory:", False, None) as opened, pytest.raises(duckdb.CatalogException):
        opened.con.execute("FROM bands")
