import os
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

import dpsql
from tests.helpers import AGES, PATIENTS, cli, publish

QUERIES = [
    "SELECT count(*), median(age) FROM patients WHERE age > 30",
    "SELECT note, age // 20, count(*) FROM patients GROUP BY ALL ORDER BY ALL",
]
MACROS = [
    "FROM dp_releases() WHERE NOT retired",
    "FROM dp_bins('patients_age')",
    "FROM dp_range('patients_age', 30, 45)",
]
MACROS += ["FROM dp_bins('split', key=>'x')", "FROM dp_range('split', 3, 50, key=>'x', confidence=>0.9)"]
MACROS += [
    "FROM dp_bins('pair') ORDER BY bin LIMIT 40",
    "FROM dp_range('pair', {age: 33}, {age: 95, seen: TIMESTAMP '2024-02-11 07:00'})",
    "FROM dp_range('pair', NULL, {SEEN: '2024-03-01'})",
    "FROM dp_range('pair', NULL, NULL)",
    "FROM dp_range('doses', 0.25, 'inf')",
    "SELECT a, r.* FROM (VALUES (-5), (30), (400)) v(a), dp_range('patients_age', a, 300) r ORDER BY a",
]


@pytest.fixture
def source(tmp_path):
    with dpsql.connect(tmp_path / "db.duckdb") as con:
        con.execute(f"{PATIENTS}; COMMENT ON TABLE patients IS 'confidential'")
        publish(con, "eps=>0.5")
        publish(con, "eps=>1, name=>'old'", column="secret")
        con.execute("FROM dp_retire('old')")
        con.execute(f"FROM dp_histogram_by('patients', 'age', 'note', keys=>['x', 'y'], eps=>1, {AGES}, name=>'split')")
        con.execute(
            "CREATE TABLE visits AS SELECT i % 90 AS age, i / 700 AS dose, TIMESTAMP '2024-01-01' + INTERVAL (i) HOUR AS seen FROM range(3000) r(i)"
        )
        con.execute("FROM dp_histogram('visits', 'dose', eps=>1, edges=>[0.1, 0.2, 0.5, 3], name=>'doses')")
        con.execute(
            "FROM dp_histogram('visits', ['age', 'seen'], eps=>1, lo=>{age: 10, seen: '2024-01-01'}, hi=>{age: 79, seen: '2024-04-01'}, width=>{age: 10, seen: INTERVAL 1 MONTH}, name=>'pair')"
        )
        answers = {sql: con.execute(sql).fetchall() for sql in QUERIES + MACROS}
    return tmp_path / "db.duckdb", tmp_path / "out.duckdb", answers


def test_an_export_answers_the_same_and_holds_nothing_else(source):
    database, out, answers = source
    assert "patients_age: " in (listed := cli("export", database, out).stdout) and "ε 0.5" in listed
    assert not any(word in out.read_bytes() for word in (b"secret", b"confidential"))
    with dpsql.connect(out, read_only=True) as analyst:
        assert {sql: analyst.execute(sql).fetchall() for sql in answers} == answers
        for sql in ("FROM patients", "SELECT count(*) FROM patients WHERE secret > 1"):
            with pytest.raises(dpsql.DPSQLError, match="protected"):
                analyst.execute(sql)
    with duckdb.connect(out.rename(out.with_name("moved.duckdb")), read_only=True) as stock:
        for sql in MACROS:
            wanted = [tuple(pytest.approx(x) if isinstance(x, float) else x for x in row) for row in answers[sql]]
            assert stock.execute(sql).fetchall() == wanted, sql
        for condition in ("true", "age BETWEEN 30 AND 45", "age IS NULL", "age IS NOT NULL AND note = 'x'"):
            with pytest.raises(duckdb.Error, match=r"holds no rows.*dp_range"):
                stock.execute(f"SELECT count(*) FROM patients WHERE {condition}").fetchall()


def test_plain_duckdb_allows_for_rows_that_were_not_placed(tmp_path):
    ranges = "SELECT low, high FROM range(0, 4000, 97) v(a), dp_range('t_x', a, a + 150) ORDER BY a"
    with dpsql.connect(tmp_path / "db.duckdb") as con:
        con.execute("CREATE TABLE t AS SELECT [700, 2000, 2345][1 + i % 3] AS x FROM range(90) r(i)")
        publish(con, "eps=>1, lo=>0, hi=>4095", "t", "x")
        wanted = con.execute(ranges).fetchall()
    cli("export", tmp_path / "db.duckdb", tmp_path / "out.duckdb")
    with duckdb.connect(tmp_path / "out.duckdb") as stock:
        assert stock.execute(ranges).fetchall() == [pytest.approx(row, abs=1) for row in wanted]


def test_nothing_is_overwritten_unasked_or_left_half_written(source):
    database, out, _ = source
    for arguments, message in [((out, "--release", "old"), "retired"), ((database, "--overwrite"), "itself")]:
        assert message in cli("export", database, *arguments).stderr
    assert [path.name for path in out.parent.iterdir()] == [database.name]
    out.write_text("mine")
    assert (cli("export", database, out).returncode, out.read_text()) == (1, "mine")
    assert "patients_age" not in cli("export", database, out, "--overwrite", "--release", "split").stdout
    with dpsql.connect(out) as analyst:
        assert analyst.execute("SELECT name FROM dp_releases()").fetchall() == [("split",)]


def test_every_macro_runs_in_the_oldest_duckdb(source):
    oldest, (database, out, answers) = Path(sys.prefix) / "oldest_duckdb", source
    if not oldest.is_dir():
        pytest.skip("make test installs it")
    assert cli("export", database, out).returncode == 0
    code = f"import duckdb; con = duckdb.connect({str(out)!r}); con.execute('SET enable_progress_bar = false'); print(duckdb.__version__, *(len(con.execute(sql).fetchall()) for sql in {MACROS!r}))"
    shown = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": str(oldest)}, text=True
    )
    assert shown.split() == ["1.4.1", *(str(len(answers[sql])) for sql in MACROS)]
