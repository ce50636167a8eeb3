import shutil

import duckdb
import pytest

import dpsql
from tests.helpers import one, spent
from tests.stays import STAYS

SOME = "FROM dp_synthetic('stays', rows=>200)"


@pytest.fixture
def path(stays, tmp_path):
    return shutil.copy(stays, tmp_path)


@pytest.fixture
def con(path):
    with dpsql.connect(path) as con:
        yield con


def types(con, query):
    return [row[:2] for row in con.execute(f"DESCRIBE {query}").fetchall()]


def test_rows_follow_the_table_and_are_free(con):
    summary = "SELECT count(*), avg(age), count(cost) FROM {} GROUP BY ward HAVING ward IS NOT NULL ORDER BY ward"
    with duckdb.connect() as plain:
        assert types(con, SOME) == types(plain.execute(STAYS), "stays")
        truth = plain.execute(summary.format("stays")).fetchall()
    made_up = con.execute(summary.format("dp_synthetic('stays')")).fetchall()
    assert made_up == [pytest.approx(row, rel=0.15) for row in truth] and spent(con) == 1
    with pytest.raises(dpsql.DPSQLError, match="protected"):
        con.execute("FROM stays")


def test_the_same_rows_each_time_in_a_view_and_on_a_registered_connection(path):
    with dpsql.connect(path) as con:
        rows = con.execute(SOME).fetchall()
        con.execute(f"CREATE VIEW made_up AS {SOME}")
        assert len(rows) == 200 and con.execute(SOME).fetchall() == con.execute("FROM made_up").fetchall() == rows
    with duckdb.connect(path) as own:
        dpsql.register(own)
        assert own.execute(SOME).fetchall() == own.execute("FROM made_up").fetchall() == rows


def test_each_type_comes_back_as_itself():
    with duckdb.connect() as own, dpsql.connect() as guarded:
        dpsql.register(own)
        for con in (own, guarded):
            con.execute("""SET TimeZone = 'Asia/Kolkata'; CREATE TABLE t AS SELECT 1.25::DECIMAL(5, 2) AS "it's", DATE '2024-02-29' AS day,
                TIMESTAMPTZ '2024-01-01 10:00:00' AS seen, 'sad'::ENUM('ok', 'sad') AS mood FROM range(500)""")
            wanted = types(con, "t")
            con.execute("""FROM dp_publish('t', eps=>1000, keys=>{mood: ['ok', 'sad']}, lo=>{"it's": 1, day: '2024-02-01', seen: '2024-01-01'},
                hi=>{"it's": 2, day: '2024-03-01', seen: '2024-01-02'})""")
            assert types(con, "FROM dp_synthetic('t')") == wanted
            values = """SELECT "it's"::VARCHAR, day::VARCHAR, hour(seen), mood, count(*) FROM dp_synthetic('t') GROUP BY ALL"""
            assert con.execute(values).fetchall() == [("1.25", "2024-02-29", 10, "sad", 500)]


def test_a_number_of_rows_is_checked_and_only_a_whole_table_has_any(con):
    assert one(con, "SELECT count(*) FROM dp_synthetic('stays', rows=>0)") == 0
    con.execute("FROM dp_histogram('stays', 'urgent', eps=>1)")
    for arguments, wanted in [("'stays', rows=>-1", "rows"), ("'stays', rows=>1e12", "rows"), ("'stay'", "Did you mean"), ("'stays_urgent'", "dp_publish")]:  # fmt: skip
        with pytest.raises(dpsql.DPSQLError, match=wanted):
            con.execute(f"FROM dp_synthetic({arguments})")
