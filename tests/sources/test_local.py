import os
import signal
import subprocess
import sys
import threading

import pytest

import dpsql
from dpsql.axes.types import known_type
from dpsql.axes.uneven import Uneven
from dpsql.sources.counting import GENERATED, Counting
from dpsql.sources.local import LocalTable
from dpsql.sql.catalog import Relation
from tests.helpers import EXACT, publish, spent


def test_a_default_is_no_generated_column(con):
    con.raw.execute("""CREATE TABLE "it's a.""b" (a INTEGER DEFAULT 1, b INTEGER AS (a + 1), c DATE)""")
    columns = LocalTable(con.raw, Relation("memory", "main", "it's a.\"b", "")).columns()
    assert columns == {"a": "INTEGER", "b": GENERATED, "c": "DATE"}


def test_the_same_query_follows_the_rows_and_the_columns(con):
    for turn, (type_, value) in enumerate([("INTEGER", 3), ("INTEGER", 4000), ("BIGINT", 7)]):
        con.raw.execute(f"CREATE OR REPLACE TABLE t AS SELECT unnest([{value}, -1, NULL])::{type_} AS x")
        rows = publish(con, f"{EXACT}, lo=>0, hi=>4095, name=>'r{turn}'", "t", "x")
        assert [(row[0], row[3]) for row in rows if row[3]] == [(value, 1)]


@pytest.mark.parametrize(
    ("type_", "key"), [("INTEGER", "1.5"), ("DECIMAL(4,1)", "0.25"), ("DATE", "'2024-01-01 12:00'")]
)
def test_a_key_is_not_rounded(con, type_, key):
    con.raw.execute(f"CREATE TABLE t (x {type_})")
    with pytest.raises(dpsql.DPSQLError, match=r"The key .* is not a"):
        publish(con, f"eps=>1, keys=>[{key}]", "t", "x")
    assert spent(con) == 0


@pytest.mark.skipif(sys.platform == "win32", reason="os.kill would end the process")
def test_ctrl_c_stops_each_long_count(con):
    con.raw.execute("CREATE VIEW endless AS SELECT range AS x FROM range(10_000_000_000_000)")
    table, before = Relation("memory", "main", "endless", ""), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        for _ in range(2):
            threading.Timer(0.2, os.kill, [os.getpid(), signal.SIGINT]).start()
            with pytest.raises(KeyboardInterrupt), con._library.store.lent_cursor() as cursor:
                LocalTable(cursor, table).count(Counting([("x", Uneven(known_type("BIGINT"), (0, 9)))]))
    finally:
        signal.signal(signal.SIGINT, before)
    assert len(publish(con, "eps=>1, lo=>0, hi=>9")) == 10


def test_a_local_table_needs_no_translator():
    code = "import sys, dpsql.publishing.publish, dpsql.sources.local; sys.exit('sqlglot' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
