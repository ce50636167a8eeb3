import pickle
import subprocess
import sys
from decimal import Decimal

import duckdb
import pandas as pd
import pytest

import dpsql
from tests.helpers import AGES, EXACT, RANGE, cli, one, publish


def test_the_version_and_a_light_import():
    assert cli("--version").stdout == f"dpsql {dpsql.__version__}\n"
    code = "import dpsql, sys; dpsql.Error, dpsql.apilevel; assert not {'duckdb', 'numpy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("sql", "theirs", "ours"),
    [
        ("FROM nowhere", duckdb.CatalogException, dpsql.ProgrammingError),
        ("SELECT (", duckdb.ParserException, dpsql.ProgrammingError),
        ("SELECT 'x'::INTEGER", duckdb.ConversionException, dpsql.DataError),
        (
            "CREATE TABLE t (n INTEGER NOT NULL); INSERT INTO t VALUES (NULL)",
            duckdb.ConstraintException,
            dpsql.IntegrityError,
        ),
        ("COMMIT", duckdb.TransactionException, dpsql.OperationalError),
    ],
)
def test_duckdb_s_errors_are_of_both_families(con, sql, theirs, ours):
    with pytest.raises(ours) as caught:
        con.execute(sql).fetchall()
    for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
        assert isinstance(error, theirs) and isinstance(error, dpsql.Error) and not isinstance(error, dpsql.DPSQLError)


def test_our_errors_are_not_duckdb_s():
    assert issubclass(dpsql.DPSQLError, dpsql.DatabaseError) and not issubclass(dpsql.DPSQLError, duckdb.Error)


def test_a_cursor_as_pep_249_has_it(con):
    cursor = con.cursor()
    assert (cursor.description, cursor.rowcount) == (None, -1)
    assert cursor.execute("CREATE TABLE t (n INTEGER, s TEXT, d DATE, b BLOB)").description is None
    rows = [(n, "a", dpsql.Date(2024, 1, 2), dpsql.Binary(b"x")) for n in range(5)]
    assert cursor.executemany("INSERT INTO t VALUES (?, ?, ?, ?)", rows).rowcount == 5
    assert cursor.executemany("UPDATE t SET s = 'a' WHERE n < $n", [{"n": 1}, {"n": 3}]).rowcount == 4
    cursor.execute("FROM t ORDER BY n").arraysize = 2
    assert [column[1] for column in cursor.description] == [dpsql.NUMBER, dpsql.STRING, dpsql.DATETIME, dpsql.BINARY]
    assert [cursor.fetchone(), *cursor.fetchmany()] == rows[:3] and list(cursor) == rows[3:]


def test_a_closed_cursor_refuses_everything(con):
    publish(con, f"{EXACT}, {AGES}")
    cursor = con.cursor().execute(RANGE)
    cursor.close()
    cursor.close()
    for use in (
        cursor.fetchall,
        cursor.fetchone,
        cursor.df,
        cursor.commit,
        cursor.cursor,
        lambda: cursor.execute(RANGE),
    ):
        with pytest.raises(dpsql.Error):
            use()


def test_executemany_is_guarded_and_all_or_none(con):
    publish(con, f"{EXACT}, {AGES}")
    con.execute("CREATE TABLE t (n INTEGER PRIMARY KEY)").commit().rollback()
    with pytest.raises(dpsql.IntegrityError):
        con.executemany("INSERT INTO t VALUES (?)", [[1], [2], [1]])
    con.begin().executemany("INSERT INTO t VALUES (?)", [[1], [2]]).rollback()
    assert one(con, "SELECT count(*) FROM t") == 0
    for sql in ("INSERT INTO patients (age) VALUES (?)", "INSERT INTO t SELECT age FROM patients WHERE age = ?"):
        with pytest.raises(dpsql.DPSQLError):
            con.executemany(sql, [[1], [2]])


def test_many_rows_are_stored_as_duckdb_stores_each(con):
    values = [1, 2.5, "7", None, True, 2**53 + 1, Decimal("0.10")]
    rows = [(value, value, value) for value in values] * 100
    for name, connection, given in (("ours", con, rows), ("theirs", con.raw, rows[: len(values)])):
        connection.execute(f"CREATE TABLE {name} (s TEXT, n BIGINT, x DOUBLE)")
        connection.executemany(f"INSERT INTO {name} VALUES (?, ?, ?)", given)
    assert con.execute("FROM ours").fetchall() == con.execute("FROM theirs").fetchall() * 100
    with pytest.raises(dpsql.DPSQLError, match="parameters"):
        con.executemany("INSERT INTO ours VALUES (?, ?, ?)", [(1, 1, 1), (1, 1), (1, 1, 1, 1)])


@pytest.mark.filterwarnings("ignore:pandas only supports")
def test_pandas_reads_and_writes_without_losing_bits(con):
    publish(con, f"{EXACT}, {AGES}")
    assert pd.read_sql(RANGE, con).iloc[0, 0] == one(con.raw, RANGE)
    frame = pd.DataFrame({"n": [2**40, 1], "x": [0.1, None], "s": ["a", "b"]})
    assert frame.to_sql("t", con) == frame.to_sql("t", con, if_exists="append") == 2
    assert one(con, "SELECT count(*) FROM t") == 4
    with pytest.raises(ValueError, match="already exists"):
        frame.to_sql("t", con)
    frame.to_sql("t", con, if_exists="replace", index=False)
    assert pd.read_sql("FROM t", con).equals(frame)
