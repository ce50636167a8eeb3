import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlparse

import duckdb
import psycopg
import pytest
import trustme
from pygwire import messages

import dpsql
from dpsql.releases.export import export
from dpsql.server import listener, login
from dpsql.server.exports import Exports
from dpsql.server.locked import open_locked
from dpsql.server.sqlstate import Fatal
from dpsql.server.terms import PAUSE_SECONDS, Limits
from dpsql.server.wire import Wire
from dpsql.shell.cli import main
from tests.helpers import EXACT, cli, one
from tests.server.serving import PASSWORD, serving

pytestmark = pytest.mark.xdist_group("server")


def eventually(test):
    for _ in range(1200):
        if test():
            return
        time.sleep(0.05)
    pytest.fail("It never came about.")


def export_of(pg):
    return Path(one(pg, "SELECT max(path) FROM duckdb_databases()"))


def test_a_wrong_password(served):
    with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
        psycopg.connect(served, password="another")


@pytest.mark.parametrize("first", [b"", b"n,,", b"n,,n=,r=", b"p=x,,n=,r=a", b"\xff,,", b"n,,n=,r=a"])
def test_a_malformed_login_is_refused_after_a_pause(monkeypatch, first):
    pauses, (ours, theirs) = [], socket.socketpair()
    monkeypatch.setattr(login, "time", SimpleNamespace(sleep=pauses.append))
    with ours, theirs, pytest.raises(Fatal, match="password authentication failed"):
        theirs.sendall(messages.SASLInitialResponse("SCRAM-SHA-256", first).to_wire())
        theirs.sendall(messages.SASLResponse(b"c=biws,r=a,p=AA==").to_wire())
        login.Door.of(PASSWORD, None, None).admit(Wire(ours), messages.StartupMessage({"user": "a"}))
    assert pauses == [PAUSE_SECONDS]


def test_a_refused_client_cannot_stay_by_sending_more(monkeypatch):
    clock, reads = iter(range(9)), []
    monkeypatch.setattr("dpsql.server.wire.time", SimpleNamespace(monotonic=lambda: next(clock) / 2))
    quiet = dict.fromkeys(("settimeout", "sendall", "shutdown"), lambda _: None)
    Wire(SimpleNamespace(recv=lambda _: reads.append(1) or b"x", **quiet)).end_with(Fatal("08P01", "No."))
    assert len(reads) == 2


def test_a_crowd_at_the_door_displaces_only_its_own(monkeypatch):
    monkeypatch.setattr(listener, "_MOST_AT_THE_DOOR", 3)
    server, dropped = listener.Listener(None, None, None, Limits()), []
    monkeypatch.setattr(server, "_drop", dropped.append)
    for number, child in enumerate([("crowd", b"key"), ("alone",), ("crowd",), ("crowd",)]):
        server._children[number] = listener._Child(None, *child)
        server._make_room_at_the_door()
    assert dropped == [2]


class TestOneServerWithTls:
    """In this order: the last one stops it."""

    @pytest.fixture(scope="class")
    @staticmethod
    def own(tmp_path_factory, clinic_file):
        folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
        authority.cert_pem.write_to_path(root := folder / "root.pem")
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem := folder / "server.pem")
        strict = {"password": PASSWORD, "sslmode": "verify-full", "sslrootcert": root, "channel_binding": "require"}
        options = "--tls-cert", pem, "--tls-key", pem, "--max-connections", 1, "--table", "wards"
        with ExitStack() as stack:
            path = shutil.copy(clinic_file, folder)
            server = stack.enter_context(serving(path, *options, stderr=subprocess.PIPE))
            pg = stack.enter_context(psycopg.connect(server.url, autocommit=True, **strict))
            yield SimpleNamespace(server=server, pg=pg, path=path, strict=strict)

    def test_plain_text_is_refused(self, own):
        with pytest.raises(psycopg.OperationalError, match="only TLS"):
            psycopg.connect(own.server.url, password=PASSWORD, sslmode="disable")
        with socket.create_connection(("127.0.0.1", urlparse(own.server.url).port), timeout=30) as peer:
            peer.sendall(messages.SSLRequest().to_wire() + messages.StartupMessage({"user": "a"}).to_wire())
            assert b"before the TLS handshake" in peer.recv(999)

    def test_a_full_house(self, own):
        with pytest.raises(psycopg.OperationalError, match="has its 1 clients"):
            psycopg.connect(own.server.url, **own.strict)

    def test_it_follows_the_file_and_holds_no_protected_row(self, own):
        pg = own.pg
        assert not any(text in export_of(pg).read_bytes() for text in (b"secret", b"not for analysts"))
        pg.execute("SET TimeZone = 'Asia/Tokyo'")
        with dpsql.connect(own.path) as curator:
            curator.execute(f"FROM dp_histogram('patients', 'note', keys=>['x'], {EXACT})")
            curator.execute("FROM dp_retire('patients_age'); FROM dp_protect('wards')")
            assert one(pg, "SELECT name FROM dp_releases()") == "patients_age"
        eventually(lambda: one(pg, "SELECT name FROM dp_releases()") == "patients_note")
        assert one(pg, "SELECT count(*) FROM patients WHERE note = 'x'") == 1000
        assert one(pg, "SELECT hour(TIMESTAMPTZ '2024-01-01 00:00+00')") == 9
        assert pg.execute("SHOW TABLES").fetchall() == [("patients",)]
        with dpsql.connect(own.path) as curator:
            curator.execute("FROM dp_retire('patients_note')")
        eventually(lambda: one(pg, "SELECT count(*) FROM dp_releases()") == 0)

    def test_sigterm_stops_a_statement_and_leaves_no_file_and_no_client_s_text(self, own):
        folder = export_of(own.pg).parent.parent
        with pytest.raises(psycopg.Error, match="JSON path"):
            own.pg.execute("SELECT version(), json_extract('{}', '$[planted')")
        own.pg.pgconn.send_query(b"SELECT max(hash(i)) FROM range(1000000000000) r(i)")
        own.server.terminate()
        assert own.pg.pgconn.get_result().error_field(psycopg.pq.DiagnosticField.SQLSTATE) == b"57P01"
        own.pg.close()
        assert own.server.wait(20) == 0 and not folder.exists()
        told = own.server.stderr.read()
        assert "planted" not in told and "Traceback" not in told


def test_a_killed_server_leaves_no_file_and_no_client(clinic_file):
    with serving(clinic_file, password="") as server, psycopg.connect(server.url, autocommit=True) as pg:
        folder = export_of(pg).parent.parent
        server.send_signal(signal.SIGKILL)
        eventually(lambda: not folder.exists())
        with pytest.raises(psycopg.OperationalError):
            pg.execute("SELECT 1")


def test_an_export_that_cannot_be_started_is_told_once_and_ends_nothing(monkeypatch, tmp_path):
    told, source = [], tmp_path / "clinic.duckdb"
    with monkeypatch.context() as first_export:
        first_export.setattr(Exports, "_start", lambda *_, **__: source)
        first_export.setattr(Exports, "_finish", lambda _: "")
        exports = Exports(str(source), [], tmp_path / "removed", told.append)
    for name in ("_QUIET", "_RETRY"):
        monkeypatch.setattr(sys.modules[Exports.__module__], name, -1)
    source.touch()
    assert not any(exports.renewed() for _ in range(3))
    assert len(told) == 1 and "earlier releases are still served" in told[0]


def test_duckdb_s_own_locks_hold_with_no_guard(tmp_path, clinic_file):
    with dpsql.connect(shutil.copy(clinic_file, tmp_path)) as con:
        export(con._library, out := tmp_path / "out.duckdb", [], overwrite=False, tables=["wards"])
    before = out.read_bytes()
    with open_locked(out, Limits()) as opened:
        for sql in (
            f"COPY (SELECT 1) TO '{out}' (FORMAT csv, USE_TMP_FILE false)",
            f"COPY (SELECT 1) TO '{out}.wal'",
            f"FROM read_blob('{tmp_path}/clinic.duckdb')",
            f"ATTACH '{tmp_path}/clinic.duckdb' (READ_ONLY)",
            "LOAD httpfs",
            "SET enable_external_access = true",
            "SET allowed_configs = ['memory_limit']",
            "INSERT INTO wards FROM wards",
        ):
            with pytest.raises(duckdb.Error, match=r"disabled|locked|read-only"):
                opened.con.raw.execute(sql)
        assert one(opened.con, "SELECT count(*) FROM patients JOIN wards ON age BETWEEN lo AND hi") == 1000
    assert out.read_bytes() == before and sorted(os.listdir(tmp_path)) == ["clinic.duckdb", "out.duckdb"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--host", "0.0.0.0"], "needs a password and TLS"),
        (["--tls-cert", __file__, "--tls-key", __file__], "cannot be used for TLS"),
    ],
)
def test_it_refuses_to_listen(clinic_file, capsys, options, message):
    assert main(["serve", str(clinic_file), "--port", "0", *options]) == 1
    assert message in capsys.readouterr().err


def test_it_refuses_to_serve_a_protected_table(clinic_file):
    done = cli("serve", clinic_file, "--port", 0, "--table", "patients")
    assert (done.returncode, done.stdout) == (1, "") and "is protected" in done.stderr


def test_a_view_cannot_be_served_as_a_table(con, tmp_path):
    con.raw.execute("CREATE VIEW seen AS FROM patients")
    with pytest.raises(dpsql.DPSQLError, match="is a view"):
        export(con._library, tmp_path / "out.duckdb", [], overwrite=False, tables=["seen"], may_be_empty=True)


@pytest.mark.skipif(not shutil.which("psql"), reason="psql is not installed")
def test_psql_shows_a_refusal_s_advice(served):
    done = subprocess.run(
        ["psql", "-X", served, "-c", "FROM patients"],
        env=os.environ | {"PGPASSWORD": PASSWORD},
        capture_output=True,
        text=True,
    )
    assert "patients is protected" in done.stderr and "FROM dp_releases();" in done.stderr
