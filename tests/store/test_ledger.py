import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import pytest

import dpsql
from dpsql.store.tables import Tables
from tests.helpers import AGES, PATIENTS, RANGE, cli, one, publish, spent


@pytest.fixture
def path(tmp_path):
    with dpsql.connect(tmp_path / "db.duckdb") as con:
        con.execute(f"{PATIENTS}; FROM dp_protect('patients', budget=>1)")
    return tmp_path / "db.duckdb"


def in_a_process(path, code):
    start = f"import dpsql, os, resource, signal\ncon = dpsql.connect({str(path)!r})\n"
    return subprocess.run([sys.executable, "-c", start + code], capture_output=True, text=True, timeout=120)


def test_charges_are_exact_and_outlive_rollback_and_restart(path):
    with dpsql.connect(path) as con:
        publish(con, f"eps=>0.1, {AGES}")
        publish(con, f"eps=>0.2, {AGES}")
        con.execute("BEGIN; SHOW TABLES")
        last, answer = publish(con, f"eps=>0.7, {AGES}"), one(con, RANGE)
        assert spent(con) == 1
        con.execute("ROLLBACK")
    with dpsql.connect(path) as con:
        assert (publish(con, f"eps=>0.7, {AGES}"), one(con, RANGE)) == (last, answer)
        with pytest.raises(dpsql.DPSQLError, match="has 0 of its budget of 1 left"):
            publish(con, f"eps=>0.001, {AGES}")
        with pytest.raises(dpsql.DPSQLError, match="already spent 1"):
            con.execute("FROM dp_protect('patients', budget=>0.9)")
        assert one(con, "SELECT remaining FROM dp_protect('patients', budget=>3)") == 2


def test_publishing_leaves_the_caller_s_writes_whole(con):
    con.execute("BEGIN; INSERT INTO patients (age) VALUES (1)")
    publish(con, f"eps=>1, {AGES}")
    con.execute("COMMIT")
    assert one(con.raw, "SELECT count(*) FROM patients") == 1001


@pytest.mark.parametrize(
    ("change", "name"), [(f"DROP TABLE patients; {PATIENTS}", "patients"), ("ALTER TABLE patients RENAME TO p", "p")]
)
def test_spending_follows_a_table(path, change, name):
    with dpsql.connect(path) as con:
        publish(con, f"eps=>0.8, {AGES}")
        con.execute(change)
    with dpsql.connect(path.rename(path.with_name("moved.duckdb"))) as con:
        with pytest.raises(dpsql.DPSQLError, match="budget"):
            publish(con, f"eps=>0.3, {AGES}", name)
        with pytest.raises(dpsql.DPSQLError, match="protected"):
            con.execute(f"FROM {name}")


def test_racing_threads_neither_overspend_nor_draw_twice(path):
    def race(n):
        with dpsql.connect(path) as own, suppress(dpsql.DPSQLError):
            return n % 6, tuple(publish(own, f"eps=>0.3, {AGES}, name=>'r{n % 6}'"))

    with dpsql.connect(path) as con, ThreadPoolExecutor(12) as pool:
        assert len(set(pool.map(race, range(12))) - {None}) == 3
        assert spent(con) == 0.9


def test_a_full_disk_shows_and_charges_nothing(path):
    done = in_a_process(
        path,
        "signal.signal(signal.SIGXFSZ, signal.SIG_IGN); resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))\n"
        "print(con.execute(\"FROM dp_histogram('patients', 'age', eps=>1, lo=>0, hi=>9999)\").fetchall())",
    )
    assert done.stdout == "" and "The ledger could not be written" in done.stderr
    with dpsql.connect(path) as con:
        assert spent(con) == one(con, "SELECT count(*) FROM dp_releases()") == 0


@pytest.mark.parametrize(
    ("after", "kept"), [("store.releases.Releases.add", 0), ("publishing.recording.give_notices", 1)]
)
def test_kill_9_keeps_both_the_charge_and_the_release_or_neither(path, after, kept):
    done = in_a_process(
        path,
        f"import dpsql.publishing.publish\nreal = dpsql.{after}\ndpsql.{after} = lambda *given: (real(*given), os.kill(os.getpid(), 9))\n"
        f"con.execute(\"FROM dp_histogram('patients', 'age', eps=>1, {AGES})\")",
    )
    assert done.returncode == -signal.SIGKILL
    with dpsql.connect(path) as con:
        assert spent(con) == one(con, "SELECT count(*) FROM dp_releases()") == kept


def test_files_that_cannot_be_used_get_a_plain_message(path):
    with dpsql.connect(path, read_only=True) as con, pytest.raises(dpsql.DPSQLError, match="read-only"):
        publish(con, "eps=>1")
    with dpsql.connect(path) as con:
        assert "is locked" in cli(path, "-c", "SELECT 1").stderr
        con.raw.execute("UPDATE _dpsql.dp_format SET version = 99")
    with pytest.raises(dpsql.DPSQLError, match="newer dpsql"):
        dpsql.connect(path)
    for name in ("notes.txt", "rows.duckdb"):
        path.with_name(name).write_text("a,b\n1,2\n")
        with pytest.raises(dpsql.DPSQLError, match="not a DuckDB database"):
            dpsql.connect(path.with_name(name))


def remembered(con):
    library = con._library
    return library.ledger.accounts(), list(library.releases.all().values())


def test_what_is_kept_in_memory_is_what_was_written(path):
    series = "FROM dp_series('d', [], 'day', every=>1, since=>'2024-01-01', until=>'2024-01-0{}', eps=>0.25)"
    with dpsql.connect(path) as con:
        con.execute(
            "CREATE TABLE d AS SELECT DATE '2024-01-01' AS day; FROM dp_protect('patients', budget=>9, delta=>1e-8)"
        )
        publish(con, "eps=>3, name=>'found'")
        publish(con, "eps=>1, delta=>1e-9", column="note")
        con.execute(f"{series.format(3)}; {series.format(5)}; FROM dp_retire('found')")
        con.execute("ALTER TABLE d RENAME TO e; DROP TABLE e")
        kept = remembered(con)
    with dpsql.connect(path) as con:
        assert remembered(con) == kept and [record.retired for record in kept[1]] == [True, False, False]


def test_two_connections_see_each_other_s_charges(path):
    with dpsql.connect(path) as first, dpsql.connect(path) as second:
        for turn, con in enumerate([first, second, first, second]):
            publish(con, f"eps=>0.25, {AGES}, name=>'r{turn}'")
        with pytest.raises(dpsql.DPSQLError, match="has 0 of its budget"):
            publish(first, f"eps=>0.1, {AGES}")
        assert remembered(first) == remembered(second)


@pytest.mark.parametrize("earlier", [0, 1])
def test_a_failed_commit_leaves_nothing_in_memory(con, monkeypatch, earlier):
    def failing(tables, sql, *parameters):
        done = run(tables, "SELECT 1" if sql == "COMMIT" else sql, *parameters)
        return run(tables, "SELECT error('no room')").fetchall() if sql == "COMMIT" else done

    for _ in range(earlier):
        publish(con, f"eps=>1, {AGES}, name=>'earlier'")
    before, run = remembered(con), Tables.run
    with monkeypatch.context() as patched, pytest.raises(dpsql.DPSQLError, match="could not be written"):
        patched.setattr(Tables, "run", failing)
        publish(con, f"eps=>1, {AGES}")
    assert remembered(con) == before
    publish(con, f"eps=>1, {AGES}")
    assert spent(con) == one(con.raw, "SELECT count(*) FROM _dpsql.dp_cells") == earlier + 1
