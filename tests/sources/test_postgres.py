import os
import signal
import sys
import threading
import time
import traceback
from pathlib import Path

import pytest

import dpsql
from dpsql.releases.export import export
from tests.helpers import EXACT, cli, one, publish, spent

pytestmark = pytest.mark.xdist_group("engines")
AGES = f"{EXACT}, lo=>0, hi=>99"
COUNT = "SELECT count(*) FROM {} WHERE age BETWEEN 10 AND 19".format


@pytest.fixture(scope="module")
def login(postgres, url):
    """The URL of a user who needs a password."""
    postgres.execute("CREATE ROLE ann LOGIN PASSWORD 'hunter2'")
    rules = Path(one(postgres, "SHOW hba_file"))
    rules.write_text("local all ann scram-sha-256\n" + rules.read_text())
    postgres.execute("SELECT pg_reload_conf(), pg_sleep(0.5)")
    return url.replace("postgres:@", "ann:hunter2@")


@pytest.fixture
def con(postgres, login, tmp_path):
    postgres.execute("""DROP SCHEMA public CASCADE; CREATE SCHEMA public; GRANT USAGE ON SCHEMA public TO ann;
        CREATE TABLE visits AS SELECT i % 100 AS age, 777000 + i AS secret FROM generate_series(1, 1000) i;
        GRANT SELECT ON visits TO ann""")
    with dpsql.connect(tmp_path / "ledger.duckdb") as con:
        con.attach("w", login)
        yield con


def failure(call, *arguments):
    with pytest.raises(dpsql.DPSQLError) as caught:
        call(*arguments)
    assert "psycopg" not in type(caught.value.__context__).__module__
    return "".join(traceback.format_exception_only(caught.value))


def test_one_table_has_one_budget_under_any_name(con, postgres, url):
    con.execute("FROM dp_protect('w.visits', budget=>1500)")
    first = publish(con, AGES, "w.visits")
    con.attach("other", url)
    assert one(con, COUNT("other.public.visits")) == 100 and publish(con, AGES, "OTHER.Visits") == first
    postgres.execute("ALTER TABLE visits RENAME TO calls")
    assert "budget" in failure(publish, con, f"{AGES}, name=>'again'", "other.calls")
    postgres.execute("DROP TABLE calls; CREATE TABLE visits (age INT)")
    assert "budget" in failure(publish, con, f"{AGES}, name=>'again'", "other.visits")
    assert con.execute("SELECT table_name, spent FROM dp_budget()").fetchall() == [("w.visits", 1000)]


def test_counts_need_no_server_and_no_password_is_kept(con, login, tmp_path):
    ledger, out = tmp_path / "ledger.duckdb", tmp_path / "out.duckdb"
    con.close()
    done = cli(
        ledger,
        "--attach",
        f"w={login}",
        "-c",
        f".tables\n.schema w.visits\nFROM dp_histogram('w.visits', 'age', {AGES})",
    )
    assert done.returncode == 0 and "secret INTEGER" in done.stdout
    cli("export", ledger, out)
    for path in (ledger, out):
        assert b"hunter2" not in path.read_bytes()
        with dpsql.connect(path, read_only=True) as offline:
            assert one(offline, COUNT("w.visits")) == offline.release("w.visits", "age").count(10, 19) == 100
    assert "not attached" in cli(ledger, "-c", "FROM dp_histogram('w.visits', 'secret', eps=>1)").stderr
    for arguments in ([login], ["--atach", f"w={login}"], ["--attach", login], ["-c", f"ATTACH '{login}' ("]):
        done = cli(*arguments)
        assert done.returncode and "hunter2" not in done.stderr


def test_a_name_given_to_another_database_forgets_the_old_answers(con, postgres, url):
    publish(con, AGES, "w.visits")
    postgres.execute("CREATE DATABASE second")
    con.attach("w", url.replace("/postgres?", "/second?"))
    assert "has no table" in failure(con.execute, COUNT("w.visits"))
    con.attach("w", url)
    assert one(con, COUNT("w.visits")) == 100


@pytest.mark.parametrize(
    ("old", "new", "wanted"),
    [("hunter2", "hunter3", "refused the login"), ("/postgres?", "/none?", "no such database"), ("?host=", "?port=1&host=", "Connecting to x failed"), ("hunter2", "hunter%zz", "cannot be read"), ("postgresql", "mysql", "can be a postgresql")],
)  # fmt: skip
def test_a_failed_login(con, login, old, new, wanted):
    message = failure(con.attach, "x", login.replace(old, new))
    assert wanted in message and "hunter" not in message


@pytest.mark.parametrize(
    ("sql", "wanted"),
    [
        ("FROM w.visits", "protected"),
        ("CREATE TABLE w.copy AS SELECT 1", "publishing only"),
        ("FROM dp_histogram('w.vists', 'age', eps=>1)", "Did you mean 'visits'"),
        ("FROM dp_histogram('w.seen', 'age', eps=>1)", "is a view"),
        ("FROM dp_histogram('w.child', 'age', eps=>1)", "also those of visits"),
        ("FROM dp_histogram('w.twin', 'age', eps=>1)", "letter case"),
        ("FROM dp_histogram('w.closed', 'age', eps=>1)", "denied permission"),
        ("FROM dp_histogram('w.closed', 'notes', eps=>1)", "the type jsonb"),
    ],
)
def test_refusals_are_free(con, postgres, sql, wanted):
    postgres.execute("""CREATE VIEW seen AS TABLE visits; CREATE TABLE child () INHERITS (visits);
        CREATE TABLE twin (age INT); CREATE TABLE "Twin" (age INT); CREATE TABLE closed (age INT, notes JSONB)""")
    assert wanted in failure(con.execute, sql) and spent(con) == 0


def test_types_of_its_own(con, postgres):
    postgres.execute("""CREATE TYPE mood AS ENUM ('ok', 'sad'); CREATE DOMAIN amount AS NUMERIC;
        CREATE TABLE t (x amount, d DATE, m mood, c CHAR(3), n NUMERIC(5, 1)); GRANT SELECT ON t TO ann;
        INSERT INTO t VALUES (1e-400, 'infinity', 'ok', 'a', 'NaN'), (1e400, '-infinity', 'sad', 'b', 1),
            ('NaN', '4000-01-01 BC', NULL, NULL, 1), (-1e400, '2024-01-01', 'ok', 'a', 1)""")
    for column, arguments, condition, wanted in [
        ("x", "lo=>0, hi=>10", "x >= 0", 3),
        ("d", "lo=>'2024-01-01', hi=>'2024-01-02'", "d < '2024-01-01'", 2),
        ("m", "keys=>['ok', 'unknown']", "m = 'ok'", 2),
        ("c", "keys=>['a']", "c = 'a'", 2),
        ("n", "lo=>0, hi=>10", "n > 10", 1),
    ]:
        publish(con, f"{EXACT}, {arguments}", "w.t", column)
        assert one(con, f"SELECT count(*) FROM w.t WHERE {condition}") == wanted


def test_an_error_that_quotes_a_row_is_withheld(con, postgres):
    postgres.execute(
        "ALTER TABLE visits ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON visits USING (secret::text::bool)"
    )
    message = failure(publish, con, AGES, "w.visits")
    assert "withheld" in message and "777" not in message and spent(con) == 0


@pytest.mark.parametrize("how", ["cancel", "terminate", "Ctrl-C"])
def test_a_count_that_is_cut_off_charges_and_stores_nothing(con, postgres, how):
    postgres.execute(
        "ALTER TABLE visits ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON visits USING (pg_sleep(60) IS NULL)"
    )
    sleeping = "FROM pg_stat_activity WHERE wait_event = 'PgSleep'"

    def cut():
        while not one(postgres, f"SELECT count(*) {sleeping}"):
            time.sleep(0.05)
        os.kill(os.getpid(), signal.SIGINT) if how == "Ctrl-C" else postgres.execute(
            f"SELECT pg_{how}_backend(pid) {sleeping}"
        )

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=cut, daemon=True).start()
    with pytest.raises(
        KeyboardInterrupt if how == "Ctrl-C" else dpsql.DPSQLError,
        match={"cancel": "timed out", "terminate": "was lost"}.get(how),
    ):
        publish(con, AGES, "w.visits")
    signal.signal(signal.SIGINT, before)
    assert spent(con) == one(con, "SELECT count(*) FROM dp_releases()") == 0
    postgres.execute(
        "SET lock_timeout = '20s'; ALTER TABLE visits DISABLE ROW LEVEL SECURITY"
    )  # so the query has ended
    assert publish(con, AGES, "w.visits")[0][3] == 10


def test_a_missing_driver_gets_the_install_command(con, url, monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    monkeypatch.delitem(sys.modules, "dpsql.sources.postgres")
    with pytest.raises(dpsql.DPSQLError, match=r"pip install '.\[postgres\]'"):
        con.attach("x", url)


def test_tables_of_one_name_are_kept_apart(con, postgres, url, tmp_path):
    postgres.execute("""DROP SCHEMA IF EXISTS other CASCADE; CREATE SCHEMA other;
        CREATE TABLE other.visits AS SELECT 15 AS age, 1 AS "Note", 2 AS note""")
    con.attach("w", url)
    publish(con, AGES, "w.visits")
    con.execute("BEGIN")
    publish(con, AGES, "w.other.visits")
    assert "COMMIT" in failure(con.execute, COUNT("w.other.visits"))
    con.execute("COMMIT; CREATE TABLE days AS SELECT DATE '2024-01-01' AS d; UPDATE days w SET d = w.d + 1")
    assert one(con, "SELECT extract(day FROM w.d) FROM days w") == 2
    export(con._library, tmp_path / "out.duckdb", [], False)
    with dpsql.connect(tmp_path / "out.duckdb", read_only=True) as out:
        for side in (con, out):
            assert [one(side, COUNT(name) + " GROUP BY age > 0") for name in ("w.visits", "w.other.visits")] == [100, 1]
    con.attach("w", f"{url}&options=-csearch_path%3Dother")
    assert one(con, COUNT("w.visits")) == 1


def test_a_budget_follows_a_renamed_database(con, postgres, url):
    import psycopg

    postgres.execute("CREATE DATABASE before")
    with psycopg.connect(url.replace("/postgres?", "/before?")) as owner:
        owner.execute("CREATE TABLE t (age INT)")
    con.attach("w", url.replace("/postgres?", "/before?"))
    con.execute("FROM dp_protect('w.t', budget=>1)")
    con.attach("w", url)
    postgres.execute("ALTER DATABASE before RENAME TO after")
    con.attach("w", url.replace("/postgres?", "/after?"))
    assert "budget" in failure(publish, con, AGES, "w.t")
