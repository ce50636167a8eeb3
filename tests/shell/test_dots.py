import json

import pytest

from tests.helpers import RANGE


@pytest.mark.parametrize(
    ("command", "wanted"),
    [
        (".help", ".budget"),
        (".tables pat%", "patients   │ true      │ age"),
        (".schema patients", "  age INTEGER,\n"),
        (".budget", "patients  ██████████░░░░░░░░░░  1 of 2 left"),
        (".releases", "patients_age"),
        (".methods", "s2_h"),
        (".plot patients_age", "  30 to 34 │█"),
        (f".explain {RANGE};", "Answered from 'patients_age'"),
        (".explain SELECT 1", "runs as it was typed"),
        (".mode line\nSELECT 1 AS a, NULL AS bb;", " a = 1\nbb = NULL\n"),
        ("SELECT\n.5 AS a, '\n.mode' AS b;\n.quit\nSELEC", "0.5 │ \\n.mode"),
        ("SELECT i / 1000 AS edge, i / 3 AS third FROM range(1, 100) r(i)", "│ 0.002 │  0.67 │"),
        (".mode csv\nSELECT 0.1::FLOAT, ['a', NULL], 'A'::BLOB", '0.1,"[a, NULL]",A'),
        ("FROM range(100)", "100 rows; 60 are not shown"),
        (".timer on\nSELECT 1", "Run time"),
    ],
)
def test_command(run, clinic, command, wanted):
    status, out, err = run(clinic, "-c", command)
    assert status == 0 and wanted in out + err


@pytest.mark.parametrize(
    ("command", "wanted"),
    [
        (".mode xml", "box, csv"),
        (".timer", "on|off"),
        (".read 'a", "not closed"),
        (".read none.sql", "cannot be read"),
        (".output no/folder/x", "cannot be used"),
        (".output clinic.duckdb", "the ledger"),
        (".plot age", "no release"),
        (".import", "like this"),
        (".import x.csv --wrong", "--help"),
        (".schema patiens", "Did you mean"),
        ("BEGIN;\n.import x.csv", "COMMIT"),
    ],
)
def test_mistake(run, clinic, command, wanted):
    status, _, err = run(clinic, "-c", command)
    assert status == 1 and wanted in err


def test_a_script_writes_a_file_and_cannot_read_itself(run, clinic, tmp_path):
    (tmp_path / "a b.sql").write_text('.mode json\n.output out.json\n.budget\n.output\nSELECT 1 AS a;\n.read "a b.sql"')
    status, out, err = run(clinic, "-c", ".read 'a b.sql'")
    assert (status, out) == (1, '[{"a": 1}]\n') and "reads itself" in err and "line 6 of a b.sql" in err
    assert json.loads((tmp_path / "out.json").read_text())[0]["spent"] == 1


def test_two_columns_are_a_heat_map(run):
    table = "CREATE TABLE t AS SELECT i % 4 AS a, ['low', 'high'][1 + (i % 4 = 3)::INT] AS k FROM range(4000) r(i)"
    call = "SELECT 1 FROM dp_histogram('t', ['a', 'k'], eps=>100, lo=>{a: 0}, hi=>{a: 3}, keys=>{k: ['low', 'high']})"
    status, out, _ = run("-c", f"{table}; {call};\n.plot")
    assert status == 0 and f"high │{' ' * 36}{'█' * 12}\n low │{'█' * 36}\n" in out
