import json
import re
import subprocess

import pytest

from tests.helpers import DPSQL, PATIENTS, RANGE, cli

TEXT = "SELECT '=1+1' AS a, 'é' || chr(27) AS b, 0.50 AS c, -1 AS d, NULL AS e"


def test_formats_keep_text_as_text():
    assert cli("--csv", "-c", TEXT).stdout == "a,b,c,d,e\n'=1+1,é\x1b,0.5,-1,\n"
    assert json.loads(cli("--json", stdin=TEXT).stdout) == [{"a": "=1+1", "b": "é\x1b", "c": 0.5, "d": -1, "e": None}]
    assert "é\\x1b" in cli("-c", TEXT).stdout


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_script_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "s.sql").write_bytes("CREATE TABLE t AS -- one\r\nSELECT 'é;' AS x;\r\nFROM t".encode(encoding))
    assert cli("--csv", "-f", tmp_path / "s.sql").stdout == "x\né;\n"


@pytest.mark.parametrize(
    "arguments",
    [
        ("-c", f"{PATIENTS}; CREATE TABLE p AS FROM dp_protect('patients'); FROM patients"),
        ("-c", "SELEC"),
        ("-f", "no.sql"),
    ],
)
def test_errors_go_to_standard_error(arguments):
    done = cli(*arguments)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith("Error: ")


def test_footers_go_to_standard_error(clinic):
    done = cli(clinic, "--json", "-c", "FROM dp_histogram('patients', 'secret', eps=>0.25, lo=>0, hi=>1)", "-c", RANGE)
    assert [len(json.loads(text + "]")) for text in done.stdout.split("]\n")[:2]] == [2, 1]
    spent, answer = done.stderr.splitlines()
    assert spent == "Spent ε 0.25 on patients_secret · patients: 0.75 of 2 left"
    assert re.fullmatch(r"patients_age: laplace, ε 1, of \d{4}-\d\d-\d\d · 95%: \d+ to \d+", answer)
    again = cli(clinic, "-c", "FROM dp_histogram('patients', 'secret', eps=>0.25, lo=>0, hi=>1)")
    assert again.stderr.startswith("Nothing was spent")


def test_a_search_that_fails_says_what_it_spent(clinic):
    done = cli(clinic, "-c", "FROM dp_histogram('patients', 'secret', eps=>0.0001)")
    assert done.returncode == 1 and re.match(r"Spent ε 0\.0000\d+ on a search for bounds", done.stderr)


def test_a_closed_pipe_is_no_error():
    done = subprocess.run(f"{DPSQL} --csv -c 'FROM range(1000000)' | head -1", shell=True, capture_output=True)
    assert (done.stdout, done.stderr) == (b"range\n", b"")


@pytest.mark.parametrize("name", ["ages.png", "ages.svg"])
def test_plot_writes_a_picture_and_keeps_an_old_one(clinic, tmp_path, name):
    assert cli("plot", clinic, tmp_path / name).returncode == 0
    assert (tmp_path / name).read_bytes().startswith(b"\x89PNG" if name.endswith("png") else b"<?xml")
    assert "--overwrite" in cli("plot", clinic, "patients_age", tmp_path / name).stderr


def test_no_extension_is_downloaded():
    assert cli("--csv", "-c", "SELECT current_setting('autoinstall_known_extensions') AS a").stdout == "a\nfalse\n"


def test_a_quick_exit_leaves_whole_files(tmp_path):
    database, out = tmp_path / "clinic.duckdb", tmp_path / "out.csv"
    done = cli(database, "--csv", stdin=f"CREATE TABLE t AS SELECT 7 AS x;\n.output {out}\nFROM t;")
    assert (done.returncode, out.read_text()) == (0, "x\n7\n")
    assert cli(database, "-c", "INSERT INTO t VALUES (8)").returncode == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["clinic.duckdb", "out.csv"]  # no log is left
