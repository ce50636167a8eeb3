import os
import socket
import struct
import threading
from contextlib import contextmanager, suppress
from urllib.parse import urlparse

import psycopg
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from psycopg import errors
from pygwire import messages

from tests.helpers import RANGE, one
from tests.server.serving import PASSWORD, serving

pytestmark = pytest.mark.xdist_group("server")
ENDLESS = "SELECT max(hash(i)) FROM range(1000000000000) r(i)"


def state_of(pg, sql, *given):
    with pytest.raises(psycopg.Error) as caught:
        pg.execute(sql, *given)
    return caught.value.sqlstate


@pytest.mark.parametrize("binary", [False, True])
def test_counts_and_joins_are_the_file_s_own(pg, con, binary):
    joined = "SELECT ward, count(*) FROM public.patients JOIN wards ON age BETWEEN lo AND hi GROUP BY 1"
    assert pg.execute(joined, binary=binary).fetchall() == [("adults", 1000)]
    for prepare in (False, True):
        asked = pg.execute(
            "SELECT count(*) FROM patients WHERE age BETWEEN %s AND %s", [30, "45"], binary=binary, prepare=prepare
        )
        assert asked.fetchall() == con.raw.execute(RANGE).fetchall()


@pytest.mark.parametrize(
    ("sql", "state"),
    [
        ("SELEC 1", "42601"),
        ("FROM staff", "42P01"),
        ("SELECT nothing FROM wards", "42703"),
        ("SELECT nothing(1)", "42883"),
        ("SELECT 'x'::INTEGER", "22P02"),
        ("FROM patients", "42501"),
        ("SELECT count(secret) FROM patients", "42501"),
        ("FROM dp_histogram('wards', 'lo', eps=>1, lo=>0, hi=>9)", "25006"),
        ("FROM dp_retire('patients_age')", "25006"),
        ("CREATE TABLE mine (x INTEGER)", "25006"),
        ("DELETE FROM wards", "25006"),
        ("SET memory_limit = '1TB'", "42501"),
        ("RESET lock_configuration", "42501"),
        ("PRAGMA threads = 9", "42501"),
        ("INSTALL httpfs", "42501"),
        ("ATTACH ':memory:'", "42501"),
        ("FROM glob('*')", "42501"),
        ("FROM parameters", "42P01"),
        ("SET client_encoding = 'LATIN1'", "0A000"),
    ],
)
def test_an_error_has_its_code_and_ends_nothing(pg, sql, state):
    assert state_of(pg, sql) == state
    assert one(pg, "SELECT count(*) FROM wards") == 2


def test_no_message_or_setting_shows_the_curator_s_folders(pg):
    with pytest.raises(psycopg.Error, match="KeyError") as caught:
        pg.execute("SELECT _dp_call('nothing', {a: 1})")
    assert ".py" not in str(caught.value)
    for settings_ in ("duckdb_settings()", "pg_database, LATERAL duckdb_settings()"):
        shown = dict(pg.execute(f"SELECT name, value FROM {settings_}").fetchall())
        assert shown["lock_configuration"] == "true" and shown["secret_directory"].lstrip("/").startswith(".duckdb")
        assert os.getcwd() not in shown["allowed_paths"]


def test_notices_and_several_statements(pg):
    notices = []
    pg.add_notice_handler(lambda notice: notices.append(notice.message_primary))
    cursor = pg.execute("SELECT ';'; ; SELECT max(age) FROM patients; -- done")
    assert (cursor.fetchall(), cursor.nextset(), cursor.fetchall()) == ([(";",)], True, [(92,)])
    assert len(notices) == 1 and "clearly hold rows" in notices[0]
    assert pg.execute("-- nothing").description is None


def test_a_temporary_table_is_one_client_s_own(pg, served):
    pg.execute("CREATE TEMP TABLE mine (x INTEGER)")
    assert pg.execute("INSERT INTO mine VALUES (1), (2)").rowcount == 2
    with suppress(ZeroDivisionError), pg.transaction():
        pg.execute("DELETE FROM mine")
        raise ZeroDivisionError
    assert one(pg, "SELECT count(*) FROM mine") == 2
    with psycopg.connect(served, password=PASSWORD) as other:
        assert state_of(other, "FROM mine") == "42P01"
    pg.execute("DISCARD ALL")
    assert state_of(pg, "FROM mine") == "42P01"


def test_transactions_savepoints_and_settings(pg):
    pg.execute("SET TIME ZONE 'Asia/Tokyo'")
    with pg.transaction():
        pg.execute("SET LOCAL TimeZone TO 'Europe/Paris'")
        assert one(pg, "SELECT hour(TIMESTAMPTZ '2024-01-01 00:00+00')") == 1
        with suppress(errors.SyntaxError), pg.transaction():
            pg.execute("SELECT 1 +")
        assert one(pg, "SELECT 1") == 1
    assert one(pg, "SHOW TimeZone") == pg.info.parameter_status("TimeZone") == "Asia/Tokyo"
    pg.execute("BEGIN")
    assert [state_of(pg, sql) for sql in ("SELECT 1 +", "SELECT 1")] == ["42601", "25P02"]
    assert pg.execute("COMMIT").statusmessage == "ROLLBACK"


def test_a_statement_can_be_cancelled_or_timed(pg):
    done = threading.Event()

    def cancel():
        while not done.wait(0.1):
            pg.cancel_safe()

    (canceller := threading.Thread(target=cancel)).start()
    with pytest.raises(errors.QueryCanceled, match="cancelled"):
        pg.execute(ENDLESS)
    done.set()
    canceller.join()
    pg.execute("SET statement_timeout = 300")
    with pytest.raises(errors.QueryCanceled, match="3 seconds"):
        pg.execute(ENDLESS)
    pg.execute("RESET ALL")
    assert one(pg, "SELECT 1") == 1


@pytest.fixture(scope="module")
def open_server(clinic_file):
    with serving(clinic_file, "--memory", 64, "--timeout", 5, password="") as server:
        yield server


@contextmanager
def bare(server, logged_in=True):
    """A socket, and a function that gives the letters and bodies of the replies up to the next `Z` or the end."""
    with (
        socket.create_connection(("127.0.0.1", urlparse(server.url).port), timeout=30) as peer,
        peer.makefile("rb") as file,
    ):

        def replies():
            found = []
            while (not found or found[-1][0] != "Z") and (head := file.read(5)):
                found.append((chr(head[0]), file.read(int.from_bytes(head[1:]) - 4)))
            return found

        if logged_in:
            peer.sendall(messages.StartupMessage({"user": "a"}).to_wire())
            assert replies()[-1][0] == "Z"
        yield peer, replies


def letters(peer, replies, *sent):
    peer.sendall(b"".join(message.to_wire() for message in (*sent, messages.Sync())))
    return "".join(letter for letter, _ in replies())


def test_a_portal_waits_while_another_statement_runs(open_server):
    m = messages
    with bare(open_server) as ends:
        rows, other = m.Parse("rows", "FROM range(3000)"), (m.Parse("", "SELECT 1"), m.Bind(), m.Execute())
        found = letters(*ends, rows, m.Bind("p", "rows"), m.Execute("p", 2), *other, m.Execute("p"))
        assert found == "12DDs12DC" + "D" * 2998 + "CZ"
        assert letters(*ends, m.Bind("", "missing"), *other) == "EZ"


@pytest.mark.parametrize(
    ("sql", "state"),
    [("SELECT list(i) FROM range(100000000) r(i)", "53200"), ("SELECT repeat('x', 2000000000)", "53200")],
)
def test_memory_is_limited(open_server, sql, state):
    with psycopg.connect(open_server.url, autocommit=True) as pg:
        assert state_of(pg, sql) == state
        assert one(pg, "SELECT count(*) FROM patients") == 1000


@pytest.mark.parametrize(("logged_in", "head"), [(True, b"Q"), (False, b"")])
def test_a_long_message_is_refused_unread(open_server, logged_in, head):
    with bare(open_server, logged_in) as (peer, replies):
        peer.sendall(head + struct.pack("!I", 2**30))
        ((letter, body),) = replies()
        assert letter == "E" and b"C54000" in body


def test_only_a_client_s_own_key_cancels_its_statement(open_server):
    with bare(open_server, logged_in=False) as (peer, replies):
        peer.sendall(messages.StartupMessage({"user": "a"}).to_wire())
        process, key = struct.unpack("!I4s", dict(replies())["K"])
        peer.sendall(messages.Query("SET statement_timeout = 500").to_wire())
        replies()
        peer.sendall(messages.Query(ENDLESS).to_wire())
        for wrong in (bytes(byte ^ 1 for byte in key), key * 2):
            with bare(open_server, logged_in=False) as (other, others_replies):
                other.sendall(messages.CancelRequest(process, wrong).to_wire())
                assert others_replies() == []
        assert b"0.5 seconds" in dict(replies())["E"]


def test_a_client_that_stalls_holds_up_no_other(open_server):
    with bare(open_server, logged_in=False) as (silent, _), bare(open_server) as (deaf, _):
        silent.sendall(b"\0\0")
        deaf.sendall(messages.Query("FROM range(1000000000)").to_wire())
        with psycopg.connect(open_server.url) as pg:
            assert one(pg, "SELECT count(*) FROM patients") == 1000


NAMES, FORMATS = st.sampled_from(["", "a"]), st.lists(st.integers(0, 2), max_size=3)
WORDS = "SELECT $1 $2 $0 , ; ( ) ' /* SET RESET SHOW LOCAL TIME ZONE = 1 BEGIN ROLLBACK TO SAVEPOINT DEALLOCATE DISCARD ALL public . é"
SQL = st.lists(st.sampled_from(WORDS.split()), max_size=4).map(" ".join) | st.just("SELECT $1::INTEGER")
WELL_FORMED = st.one_of(
    st.builds(messages.Parse, NAMES, SQL, st.lists(st.sampled_from([0, 23, 1700, 99999]), max_size=2)),
    st.builds(messages.Bind, NAMES, NAMES, FORMATS, st.lists(st.none() | st.binary(max_size=9), max_size=2), FORMATS),
    st.builds(messages.Describe, st.sampled_from("SPx"), NAMES),
    st.builds(messages.Execute, NAMES, st.integers(0, 2)),
    st.builds(messages.Close, st.sampled_from("SP"), NAMES),
)


def test_no_order_of_messages_ends_a_connection_or_shows_a_fault(open_server):
    with bare(open_server) as (peer, replies):

        @given(st.lists(WELL_FORMED, max_size=6), st.lists(SQL, max_size=8))
        def check(sent, queries):
            extended = b"".join(message.to_wire() for message in (*sent, messages.Sync()))
            for data in (extended, *(messages.Query(sql).to_wire() for sql in (*queries, "ROLLBACK"))):
                peer.sendall(data)
                found = replies()
                assert found[-1][0] == "Z" and not any(b"CXX000" in body for _, body in found)

        check()


@settings(max_examples=20)
@given(
    letter=st.sampled_from(b"QPBDECHSFpd\0"),
    body=st.binary(max_size=12),
    logged_in=st.sampled_from([False] * 3 + [True]),
)
def test_any_bytes_get_a_reply_in_good_form(open_server, letter, body, logged_in):
    with bare(open_server, logged_in) as (peer, replies):
        peer.sendall(bytes([letter] * logged_in) + struct.pack("!I", len(body) + 4) + body + messages.Sync().to_wire())
        last, text = replies()[-1]
        assert last == "Z" or (last == "E" and b"SFATAL" in text and b"CXX000" not in text)
