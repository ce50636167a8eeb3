import json

import pexpect
import pytest

from tests.helpers import DPSQL, PATIENTS, cli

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


def test_the_demo_leaves_a_person_at_the_prompt():
    shell = pexpect.spawn(DPSQL, ["demo"], encoding="utf-8", timeout=60)
    shell.expect("30 to 45.*dpsql> ")
    shell.sendline("FROM patients;")
    shell.expect("protected.*dpsql> ")
    shell.sendline("SELECT 6 *")
    shell.sendline("7007;")
    shell.expect("42042.*dpsql> ")
    shell.sendeof()
    shell.expect(pexpect.EOF)
    assert shell.wait() == 0
