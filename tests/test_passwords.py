"""No door repeats a password. Nothing here is dialled: each address is taken for a file, or refused."""

import traceback

import duckdb
import pytest

import dpsql
from dpsql.passwords import without_passwords
from dpsql.shell.cli import main

ADDRESSES = [
    "postgresql://ann:hunter2@/ehr?host=/no/such/folder",
    "postgresql+psycopg://ann:a@b/hunter2 c@/ehr?host=/no/such/folder",
    f"postgres://ann:{'hunter2' * 30}@/ehr?host=/no/such/folder",
    "postgresql:///ehr?host=/no/such/folder&password=hunter2",
    "host=/no/such/folder password=hunter2",
    "host=/no/such/folder password = 'a hunter2'",
]


def shown(call, *arguments):
    with pytest.raises((dpsql.DPSQLError, duckdb.Error)) as caught:
        call(*arguments)
    return "".join(traceback.format_exception(caught.value)) + repr(caught.value)


@pytest.mark.parametrize("address", ADDRESSES)
def test_no_error_repeats_it(con, address, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    text = address.replace("'", "''")
    errors = [shown(dpsql.connect, address), shown(con.attach, address, "w")]
    for sql in (f"ATTACH '{text}' AS w", f"ATTACH '{text}' AS w (TYPE postgres)", f"ATTACH '{text}' (", f"ATTACH {text}", f"ATTACH w '{text}'", f"FROM dp_protect('{text}')"):  # fmt: skip
        errors.append(shown(con.execute, sql))
    for arguments in (
        [address, "-c", ""],
        ["--atach", address],
        ["export", address, "out"],
        ["-c", f"ATTACH '{text}' ("],
    ):
        assert main(arguments)
    assert [error for error in [*errors, *capsys.readouterr()] if "hunter2" in error] == []
    assert "con.attach" in errors[0] and not list(tmp_path.iterdir())


def test_other_text_stays():
    text = "spark://host:7077 refused ann@example.org. Check the password and pg_hba.conf."
    assert without_passwords(text) == text
