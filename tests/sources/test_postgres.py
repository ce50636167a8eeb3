import os
import signal
import sys
import threading
import time
import traceback
import warnings
from pathlib import Path
from urllib.parse import quote

import pytest

import dpsql
from dpsql.releases.export import export
from tests.engines import postgres_server
from tests.helpers import EXACT, cli, one, publish, spent
from tests.stays import check_remote_publish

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


def test_the_servers_own_message_is_withheld(con, postgres):
    postgres.execute("ALTER TABLE visits ADD person JSON")
    con.execute("FROM dp_protect('w.visits', unit=>'person', max_rows=>1)")
    message = failure(publish, con, AGES, "w.visits")
    assert "withheld" in message and "json" not in message and spent(con) == 0


@pytest.mark.parametrize("how", ["cancel", "terminate", "Ctrl-C"])
def test_a_count_that_is_cut_off_charges_and_stores_nothing(con, postgres, url, how):
    import psycopg

    holder = psycopg.connect(url)
    holder.execute("LOCK TABLE visits")
    sleeping = "FROM pg_stat_activity WHERE wait_event = 'relation'"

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
    assert any(time.sleep(0.05) or not one(postgres, f"SELECT count(*) {sleeping}") for _ in range(200))  # it has ended
    holder.close()
    assert publish(con, AGES, "w.visits")[0][3] == 10


def test_a_missing_driver_gets_the_install_command(con, url, monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    monkeypatch.delitem(sys.modules, "dpsql.sources.postgres")
    monkeypatch.delitem(sys.modules, "dpsql.sources.postgres_session")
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


@pytest.mark.parametrize(
    ("setup", "table", "wanted"),
    [
        ("ALTER TABLE visits ENABLE ROW LEVEL SECURITY; CREATE POLICY p ON visits USING (age < 5)", "visits", "Row-level security"),
        ("REVOKE USAGE ON SCHEMA public FROM ann", "visits", "GRANT USAGE"),
        ("REVOKE USAGE ON SCHEMA public FROM ann", "public.visits", "GRANT USAGE"),
        ("CREATE TABLE b (age INT); CREATE TABLE c () INHERITS (visits); CREATE TABLE d () INHERITS (c, b)", "visits", "also those of public.b"),
        ("CREATE FOREIGN DATA WRAPPER none; CREATE SERVER s FOREIGN DATA WRAPPER none; CREATE TABLE c () INHERITS (visits); CREATE FOREIGN TABLE f () INHERITS (c) SERVER s", "visits", "foreign table f"),
        ("CREATE MATERIALIZED VIEW m AS TABLE visits WITH NO DATA", "m", "REFRESH"),
    ],
)  # fmt: skip
def test_what_cannot_be_counted_is_named_and_free(con, postgres, setup, table, wanted):
    postgres.execute(setup)
    for arguments in (AGES, "eps=>1"):
        assert wanted in failure(publish, con, arguments, f"w.{table}") and spent(con) == 0


def test_a_user_past_row_security_and_a_diamond_of_children_count_each_row_once(con, postgres, url):
    postgres.execute("""ALTER TABLE visits ENABLE ROW LEVEL SECURITY; CREATE TABLE a () INHERITS (visits);
        CREATE TABLE b () INHERITS (visits); CREATE TABLE c () INHERITS (a, b); INSERT INTO c VALUES (0)""")
    con.attach("w", url)
    assert publish(con, AGES, "w.visits")[0][3] == 11


def test_no_function_operator_or_cast_of_a_user_is_called(con, postgres, url):
    postgres.execute("""CREATE TYPE mood AS ENUM ('ok', 'sad'); ALTER TABLE visits ADD m mood DEFAULT 'ok';
        CREATE FUNCTION sad(mood) RETURNS text RETURN 'sad'; CREATE CAST (mood AS text) WITH FUNCTION sad;
        CREATE AGGREGATE public.count(*) (sfunc = int8inc, stype = int8, initcond = 1000000);
        CREATE FUNCTION yes(bigint, int) RETURNS bool RETURN true;
        CREATE OPERATOR public.<= (leftarg = bigint, rightarg = int, function = yes);
        CREATE FUNCTION public.lower(name) RETURNS text RETURN 'x'""")
    con.attach("w", f"{url}&options=-csearch_path%3Dpublic,pg_catalog")
    con.execute("FROM dp_protect('w.visits', unit=>'age', max_rows=>2)")
    assert [row[3] for row in publish(con, f"{EXACT}, keys=>['ok', 'sad']", "w.visits", "m")] == [200, 0]


@pytest.mark.parametrize(
    ("setup", "undo", "suffix", "wanted"),
    [
        ("REVOKE CONNECT ON DATABASE postgres FROM public", "GRANT CONNECT ON DATABASE postgres TO public", "", "GRANT CONNECT"),
        ("ALTER ROLE ann CONNECTION LIMIT 0", "ALTER ROLE ann CONNECTION LIMIT -1", "", "limit on connections"),
        ("", "", "&options=-c%20statement_timeout%3D60sec", "rejected a setting"),
        ("", "", "&options=-c%20password_timeout%3D1", "rejected a setting"),
        ("", "", "&options=-c%20shared_buffers%3D1GB", "rejected a setting"),
        ("", "", "&sslmode=yes", "not allowed"),
    ],
)  # fmt: skip
def test_a_server_that_answered_has_its_reason_named(con, postgres, login, setup, undo, suffix, wanted):
    postgres.execute(setup)
    try:
        assert wanted in failure(con.attach, "x", login + suffix)
    finally:
        postgres.execute(undo)


def test_a_replicas_cancel_is_named():
    import psycopg

    from dpsql.sources.postgres_errors import explain_query

    for broken in (False, True):  # it may end the session too
        assert "replica" in explain_query("w", psycopg.errors.SerializationFailure(), broken)


def test_options_get_past_a_pooler(con, postgres, url, monkeypatch):
    import psycopg

    def pooler(connect=psycopg.connect, **settings):
        if settings.get("options"):
            raise psycopg.OperationalError("connection failed: FATAL:  unsupported startup parameter: options")
        return connect(**settings)

    monkeypatch.setattr(psycopg, "connect", pooler)
    postgres.execute(
        'DROP SCHEMA IF EXISTS "a b" CASCADE; CREATE SCHEMA "a b"; CREATE TABLE "a b".visits AS SELECT 0 age'
    )
    con.attach("x", f"{url}&options=" + quote(r'-c statement_timeout=60s --search-path="a\ b"'))
    assert publish(con, AGES, "x.visits")[0][3] == 1
    assert "rejected a setting" in failure(con.attach, "x", f"{url}&options=-c%20statement_timeout%3D60sec")


def test_a_release_from_another_address_says_so(con, url, tmp_path):
    """A second path to the socket looks just as a restored copy does."""
    base, folder = url.split("host=")
    publish(con, AGES, "w.visits")
    con.attach("copy", f"{base}host={folder}/.")
    with pytest.warns(dpsql.DPSQLWarning, match=r"another address: 'visits_age' \(as w\)"):
        publish(con, AGES, "copy.visits")
    con.attach("w", f"{base}host={folder}/.")
    con.close()
    with dpsql.connect(tmp_path / "ledger.duckdb") as later:
        for name in ("copy.visits", "w.visits"):
            with pytest.warns(dpsql.DPSQLWarning, match="another address"):
                assert one(later, COUNT(name)) == 100
        later.attach("w", url)
        with warnings.catch_warnings(action="error"):
            assert one(later, COUNT("w.visits")) == 100


def test_a_new_cluster_takes_over_the_cap_the_unit_and_what_was_spent(con):
    """pg_upgrade gives a new system identifier, as a second initdb does."""
    import psycopg

    con.execute("FROM dp_protect('w.visits', budget=>2500, unit=>'age', max_rows=>1)")
    publish(con, AGES, "w.visits")
    with postgres_server() as upgraded, psycopg.connect(upgraded, autocommit=True) as owner:
        owner.execute("CREATE TABLE visits AS SELECT i % 100 AS age FROM generate_series(1, 1000) i")
        con.attach("elsewhere", upgraded)
        with pytest.warns(dpsql.DPSQLWarning, match="has spent 1000"):
            con.execute("DESCRIBE SELECT count(*) FROM dp_histogram('elsewhere.visits', 'age', eps=>1)")
        con.attach("w", upgraded)
        with pytest.warns(dpsql.DPSQLWarning, match="takes over"):
            assert publish(con, AGES, "w.visits")[0][3] == 1
        assert "500 of its budget of 2500" in failure(publish, con, f"{AGES}, name=>'again'", "w.visits")


def test_odd_bytes_cannot_fail_a_search_for_keys(postgres, url):
    import psycopg

    def search(encoding):
        postgres.execute(f"CREATE DATABASE {encoding} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0")
        own_url = url.replace("/postgres?", f"/{encoding}?")
        with psycopg.connect(own_url, autocommit=True) as owner:
            owner.execute(r"CREATE TABLE t AS SELECT unnest(ARRAY['a', E'\x81']) AS town FROM generate_series(1, 9)")
        with dpsql.connect() as con:
            con.attach("far", own_url)
            return [(row[1], row[3]) for row in publish(con, f"{EXACT}, delta=>1e-9", "far.t", "town")]

    assert search("sql_ascii") == [("a", 9)]
    with pytest.raises(dpsql.DPSQLError, match="is encoded in WIN1252"):
        search("win1252")


def test_a_whole_table(con, postgres):
    postgres.execute("""CREATE TABLE stays AS SELECT i / 2 AS person, 10 + i % 60 AS age, (i % 23 / 2.0)::FLOAT8 AS cost,
        (ARRAY['east', 'west'])[1 + i % 60 / 25] AS ward, DATE '2024-01-01' + i % 31 AS day, i % 7 = 0 AS urgent
        FROM generate_series(0, 2999) i; GRANT SELECT ON stays TO ann""")
    check_remote_publish(con, "w.stays", lambda sql: postgres.execute(sql).fetchall())
    assert spent(con) == 1000
