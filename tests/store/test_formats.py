"""Files written in format 1 must open, whole, in every later version. Never write these fixtures again."""

import gzip
from pathlib import Path

import duckdb
import pytest

import dpsql
from tests.helpers import one, spent


@pytest.fixture
def stored(tmp_path):
    for path in (Path(__file__).parent / "format1").glob("*.gz"):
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
