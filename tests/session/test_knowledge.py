"""A stale guard is a leak: each way to change what a statement means ends its plan, through each kind of handle."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import duckdb
import pytest

import dpsql
from dpsql.sql import watch
from tests.helpers import AGES, EXACT, PATIENTS, RANGE, one, publish

GROUPS = "SELECT floor(age / 50), count(*) FROM patients GROUP BY 1"
SECRET = "(SELECT max(secret) FROM patients)"
LEAKS = {
    "a view for a table": ("FROM open", "DROP TABLE open; CREATE VIEW open AS FROM patients"),
    "a new body for a view": ("FROM shown", "CREATE OR REPLACE VIEW shown AS FROM patients"),
    "a rename": ("FROM open", "DROP TABLE open; ALTER TABLE patients RENAME TO open"),
    "a new body for a macro": ("SELECT f()", f"CREATE OR REPLACE MACRO f() AS {SECRET}"),
    "a macro for a built-in": ("SELECT abs(1)", f"CREATE MACRO abs(x) AS {SECRET}"),
    "a macro for an operator": ("SELECT 1 + 1", f'CREATE MACRO "+"(a, b) AS {SECRET}'),
    "a macro in a group": (GROUPS, f"CREATE MACRO floor(x) AS {SECRET}"),
    "a view in a join": (
        "SELECT open.secret, count(*) FROM patients JOIN open USING (age) GROUP BY 1",
        "DROP TABLE open; CREATE VIEW open AS FROM patients",
    ),
}
HANDLES = {
    "con.raw": lambda con, path: con.raw,
    "a cursor of con.raw": lambda con, path: con.raw.cursor(),
    "a cursor's raw": lambda con, path: con.cursor().raw,
    "another connection": lambda con, path: duckdb.connect(path),
}


@pytest.fixture
def path(request):
    return f":memory:{abs(hash(request.node.name))}"


@pytest.fixture
def con(path):
    with dpsql.connect(path) as con:
        con.execute(f"{PATIENTS}; CREATE TABLE open AS SELECT 30 AS age, 1 AS secret")
        con.execute("CREATE VIEW shown AS FROM open; CREATE MACRO f() AS 1")
        publish(con, f"{EXACT}, {AGES}")
        yield con


def refuses(con, sql):
    try:
        con.execute(sql).fetchall()
    except dpsql.DPSQLError:
        return True
    return False


def warmed(con, sql):
    for _ in range(2):
        con.execute(sql).fetchall()
    return con


@pytest.mark.parametrize("handle", HANDLES)
@pytest.mark.parametrize("leak", LEAKS)
def test_a_change_through_a_handle_that_was_taken_earlier(con, path, leak, handle):
    (sql, change), other = LEAKS[leak], HANDLES[handle](con, path)
    askers = [warmed(asker, sql) for asker in (con, con.cursor())]
    other.sql(change)
    assert all(refuses(asker, sql) for asker in [*askers, con.cursor()])


def test_that_test_catches_a_watch_that_sees_nothing(con, monkeypatch):
    monkeypatch.setattr(watch, "_started", lambda connection: 0)
    (sql, change), raw = LEAKS["a macro for a built-in"], con.raw
    warmed(con, sql)
    raw.execute(change)
    assert not refuses(con, sql)


def test_without_duckdb_s_count_nothing_is_kept(con, monkeypatch):
    counted = watch._started
    monkeypatch.setattr(watch, "_started", lambda connection: counted(object()))
    (sql, change), raw = LEAKS["a macro for a built-in"], con.raw
    assert one(warmed(con, sql), RANGE) > 100
    raw.execute(change)
    assert refuses(con, sql)


@pytest.mark.parametrize("change", ["FROM dp_protect('open')", "DROP TABLE open; ALTER TABLE patients RENAME TO open"])
@pytest.mark.parametrize("second", [lambda con, path: con.cursor(), lambda con, path: dpsql.connect(path)])
def test_a_change_through_a_second_guarded_connection(con, path, change, second):
    askers = [warmed(asker, "FROM open") for asker in (con, con.cursor())]
    second(con, path).execute(change)
    assert all(refuses(asker, "FROM open") for asker in askers)


def test_a_change_counts_from_its_commit(con):
    changer = con.cursor().begin().execute("DROP TABLE open; ALTER TABLE patients RENAME TO open")
    assert one(warmed(con, "FROM open"), "FROM open") == 30
    changer.commit()
    assert refuses(con, "FROM open")


def test_a_transaction_keeps_to_its_own_snapshot(con):
    con.raw.execute("CREATE VIEW rows AS FROM patients")
    early = con.cursor().begin()
    one(early, "FROM open")
    con.raw.execute("DROP VIEW rows; CREATE TABLE rows AS SELECT 5")
    assert one(warmed(con.cursor(), "FROM rows"), "FROM rows") == 5
    assert refuses(early, "FROM rows")
    assert one(early.rollback(), "FROM rows") == 5


def test_what_one_cursor_alone_sees_is_not_shared(con):
    own, other = con.cursor(), con.cursor()
    own.execute("CREATE TEMP TABLE patients AS SELECT 31 AS age")
    assert one(warmed(own, RANGE), RANGE) == 1
    assert one(other, RANGE) > 100 and one(own, RANGE) == 1
    warmed(own, "FROM patients")
    assert refuses(other, "FROM patients")


def test_a_change_that_had_begun_when_the_catalog_was_read(con):
    """DuckDB counts a statement as it starts. This one waits inside until the guard has learnt the old catalog."""
    started, may_end, other = threading.Event(), threading.Event(), con.raw.cursor()
    other.create_function("wait", lambda: started.set() or may_end.wait(20), [], "BOOLEAN", side_effects=True)
    other.execute("DROP TABLE patients; CREATE SCHEMA later; CREATE TABLE later.patients AS SELECT 5 AS secret")
    con.execute("SET search_path = 'main,later'")
    with ThreadPoolExecutor(1) as pool:
        loading = pool.submit(other.execute, "CREATE TABLE main.patients AS SELECT 777 AS secret WHERE wait()")
        assert started.wait(20) and one(warmed(con, "FROM patients"), "FROM patients") == 5
        may_end.set()
        loading.result()
    assert refuses(con, "FROM patients")


def test_a_new_release_and_a_retirement_end_plans(con):
    asker = warmed(con.cursor(), GROUPS)
    exact = asker.execute(GROUPS).fetchall()
    publish(con, f"eps=>0.1, {AGES}, name=>'rough'")
    assert asker.execute(GROUPS).fetchall() != exact
    con.execute("FROM dp_retire('rough')")
    assert asker.execute(GROUPS).fetchall() == exact


def test_cursors_share_what_is_known_through_writes_and_transactions(con):
    warmed(con.cursor(), GROUPS)
    with closing(con.cursor()) as cursor:
        cursor.begin().execute("INSERT INTO open VALUES (1, 2)").commit().rollback()
        cursor.execute(f"{GROUPS} HAVING count(*) > 1").fetchall()
    assert con.cursor()._runner.recall(GROUPS, {})


def test_threads_share_a_plan(con):
    sql = "SELECT round(avg(age), 3) FROM patients WHERE age < {}".format
    wanted = [one(con._raw, sql(end)) for end in range(20, 60)]

    def ask(cursor):
        return [one(cursor, sql(end)) for end in range(20, 60)]

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(ask, [con.cursor() for _ in range(3)])) == [wanted] * 3
