import pytest

import dpsql
from dpsql.shell.cli import main
from tests.helpers import AGES, PATIENTS, publish


@pytest.fixture
def clinic(tmp_path):
    with dpsql.connect(path := tmp_path / "clinic.duckdb") as con:
        con.execute(f"{PATIENTS}; FROM dp_protect('patients', budget=>2)")
        publish(con, f"method=>'laplace', eps=>1, {AGES}")
    return path


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """The command, in this process and in a folder of its own."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([*map(str, arguments)])
        return status, *capsys.readouterr()

    return run
