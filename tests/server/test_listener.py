import os
import shutil
import subprocess
import time
from pathlib import Path

import duckdb
import psycopg
import pytest
import trustme

import dpsql
from dpsql.server.locked import open_locked
from dpsql.server.terms import Limits
from tests.helpers import EXACT, cli, one
from tests.server.serving import PASSWORD, clinic, serving

pytestmark = pytest.mark.xdist_group("server")


def eventually(test):
    for _ in range(600):
        if test():
            return
        time.sleep(0.1)
    pytest.fail("It never came about.")


def test_a_wrong_password(served):
    with pytest.raises(psycopg.OperationalError, match="password authentication failed"):
        psycopg.connect(served, password="another")


def test_tls_with_channel_binding_a_full_house_and_sigterm(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(root := tmp_path / "root.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem := tmp_path / "server.pem")
    with serving(clinic(tmp_path), "--tls-cert", pem, "--tls-key", pem, "--max-connections", 1) as server:
        with pytest.raises(psycopg.OperationalError, match="only TLS"):
            psycopg.connect(server.url, password=PASSWORD, sslmode="disable")
        strict = {"password": PASSWORD, "sslmode": "verify-full", "sslrootcert": root, "channel_binding": "require"}
        with psycopg.connect(server.url, autocommit=True, **strict) as pg:
            assert one(pg, "SELECT count(*) FROM patients") == 1000
            folder = Path(one(pg, "SELECT max(path) FROM duckdb_databases()")).parent.parent
            with pytest.raises(psycopg.OperationalError, match="has its 1 clients"):
                psycopg.connect(server.url, **strict)
            server.terminate()
            assert server.wait(20) == 0 and not folder.exists()
            with pytest.raises(psycopg.OperationalError):
                pg.execute("SELECT 1")


def test_it_follows_the_file_and_holds_no_protected_row(tmp_path):
    path = clinic(tmp_path)
    with serving(path, "--table", "wards") as server, psycopg.connect(server.url, password=PASSWORD) as pg:
        exported = Path(one(pg, "SELECT max(path) FROM duckdb_databases()")).read_bytes()
        assert not any(text in exported for text in (b"secret", b"not for analysts"))
        pg.execute("SET TimeZone = 'Asia/Tokyo'")
        with dpsql.connect(path) as curator:
            curator.execute(f"FROM dp_histogram('patients', 'note', keys=>['x'], {EXACT})")
            curator.execute("FROM dp_retire('patients_age'); FROM dp_protect('wards')")
            assert one(pg, "SELECT name FROM dp_releases()") == "patients_age"
        eventually(lambda: one(pg, "SELECT name FROM dp_releases()") == "patients_note")
        assert one(pg, "SELECT count(*) FROM patients WHERE note = 'x'") == 1000
        assert one(pg, "SELECT hour(TIMESTAMPTZ '2024-01-01 00:00+00')") == 9
        assert pg.execute("SHOW TABLES").fetchall() == [("patients",)]
        with dpsql.connect(path) as curator:
            curator.execute("FROM dp_retire('patients_note')")
        eventually(lambda: one(pg, "SELECT count(*) FROM dp_releases()") == 0)


def test_duckdb_s_own_locks_hold_with_no_guard(tmp_path):
    out = tmp_path / "out.duckdb"
    assert cli("export", clinic(tmp_path), out, "--table", "wards").returncode == 0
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


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    with dpsql.connect(path := clinic(tmp_path_factory.mktemp("refused"))) as con:
        con.raw.execute("CREATE VIEW seen AS FROM patients")
    return path


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--host", "0.0.0.0"], "needs a password and TLS"),
        (["--table", "patients"], "is protected"),
        (["--table", "seen"], "is a view"),
        (["--tls-cert", __file__, "--tls-key", __file__], "cannot be used for TLS"),
    ],
)
def test_it_refuses_to_start(path, options, message):
    done = cli("serve", path, "--port", 0, *options)
    assert (done.returncode, done.stdout) == (1, "") and message in done.stderr


@pytest.mark.skipif(not shutil.which("psql"), reason="psql is not installed")
def test_psql_shows_a_refusal_s_advice(served):
    done = subprocess.run(
        ["psql", "-X", served, "-c", "FROM patients"],
        env=os.environ | {"PGPASSWORD": PASSWORD},
        capture_output=True,
        text=True,
    )
    assert "patients is protected" in done.stderr and "FROM dp_releases();" in done.stderr
