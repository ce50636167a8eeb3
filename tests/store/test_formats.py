"""Files of each format must open, whole, in every later version. Once released, a fixture is never written again."""

import gzip
import json
import signal
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

import dpsql
from tests.helpers import one, spent


@pytest.fixture
def stored(tmp_path):
    for path in Path(__file__).parent.glob("format*/*.gz"):
        (tmp_path / path.stem).write_bytes(gzip.decompress(path.read_bytes()))
    return tmp_path


@pytest.mark.parametrize(("name", "total"), [("ledger.duckdb", 3001), ("export.duckdb", 3000)])
def test_a_ledger_and_an_export(stored, name, total):
    with dpsql.connect(stored / name) as con:
        assert spent(con) == total
        assert one(con, "SELECT count(*) FROM t WHERE age BETWEEN 10 AND 19") == 80
        assert one(con, "SELECT count(*) FROM t WHERE age < 10 AND ward = 'b'") == 40
        assert one(con, "SELECT count(*) FROM w.public.visits WHERE cost >= 7") == 30
        assert con.execute("SELECT unit, max_rows FROM dp_releases() WHERE name = 'found'").fetchall() == [
            ("person", 2)
        ]


def test_an_export_in_plain_duckdb(stored):
    with duckdb.connect(stored / "export.duckdb", read_only=True) as con:
        assert one(con, "SELECT estimate FROM dp_range('found', 10, 19)") == 80


def test_the_ledger_beside_a_file(stored):
    (stored / "people.csv").write_text("age,day\n1,01/02/2024\n")
    with dpsql.connect(stored / "people.csv") as con:
        assert (spent(con), one(con, "SELECT count(*) FROM people WHERE day = '2024-02-01'")) == (1000, 1)


def everything(path, read_only=True):
    """All that the releases say, with their error bars."""
    with dpsql.connect(path, read_only=read_only) as con:
        listed = con.execute("SELECT name, by_column IS NOT NULL FROM dp_releases() WHERE name <> 'new'").fetchall()
        calls = ("dp_bins('{}'{})", "dp_range('{}', NULL, NULL{})")
        rows = [
            con.execute("FROM " + call.format(name, ", key=>'b'" * keyed)).fetchall()
            for name, keyed in listed
            for call in calls
        ]
        return rows, con.execute("FROM dp_ledger() WHERE name IS DISTINCT FROM 'new'").fetchall()


def version(path):
    with duckdb.connect(path, read_only=True) as con:
        return one(con, "FROM _dpsql.dp_format")


WRITE = "CREATE TABLE fresh AS SELECT 1 AS x; FROM dp_histogram('fresh', 'x', eps=>1, lo=>0, hi=>9, name=>'new')"


@pytest.mark.parametrize("name", ["ledger.duckdb", "export.duckdb"])
def test_the_first_write_migrates_and_changes_no_answer(stored, name):
    before = everything(stored / name)
    assert everything(stored / name, read_only=False) == before and version(stored / name) == 1
    with dpsql.connect(stored / name) as con:
        con.execute(WRITE)
    assert everything(stored / name) == before and version(stored / name) == 2
    if name == "export.duckdb":
        test_an_export_in_plain_duckdb(stored)


@pytest.mark.parametrize(
    ("after", "left"),
    [("store.format1.write_release", 1), ("store.format1.migrate", 1), ("publishing.recording.give_notices", 2)],
)
def test_kill_9_leaves_one_format_or_the_other(stored, after, left):
    path = stored / "ledger.duckdb"
    before = everything(path)
    code = (
        f"import dpsql.publishing.publish, dpsql.store.format1, os\nreal = dpsql.{after}\n"
        f"dpsql.{after} = lambda *given, **named: (real(*given, **named), os.kill(os.getpid(), 9))\n"
        f"dpsql.connect({str(path)!r}).execute({WRITE!r})"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == -signal.SIGKILL
    assert everything(path, read_only=False) == before and version(path) == left


@pytest.mark.parametrize("read_only", [True, False])
@pytest.mark.parametrize("name", ["clinic2.duckdb", "public2.duckdb"])
def test_format_2(stored, name, read_only):
    answers = json.loads((Path(__file__).parent / "format2" / "answers.json").read_text())
    with dpsql.connect(stored / name, read_only=read_only) as con:
        for sql, rows in answers.items():
            assert [list(row) for row in con.execute(sql).fetchall()] == rows, sql
