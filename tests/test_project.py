"""The examples, the docs' SQL and the wheel all run."""

import os
import re
import shutil
import subprocess
import sys
import zipfile

import pytest

import dpsql
from dpsql.shell import demo
from tests.helpers import DPSQL, PATIENTS, RANGE, ROOT, cli


@pytest.mark.parametrize(
    "path",
    [ROOT / "examples" / name for name in ("from_python.py", "publish_and_count.sql", "nightly.sql")],
    ids=lambda path: path.name,
)
def test_example(path):
    python = path.suffix == ".py"
    done = subprocess.run([sys.executable, path], capture_output=True, text=True) if python else cli("-f", path)
    assert done.returncode == 0 and done.stdout, done.stderr


def test_the_walk_and_the_readme_s_python(tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("*.dpsql*"))
    walk = "".join(re.findall(r"(?s)```sh\n(.*?)```", (ROOT / "examples/README.md").read_text()))
    (python,) = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "README.md").read_text())
    environment = os.environ | {"PATH": f"{os.path.dirname(DPSQL)}{os.pathsep}{os.environ['PATH']}"}
    for command in (["sh", "-ec", walk], [sys.executable, "-c", python]):
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0 and done.stdout, done.stderr
    assert (tmp_path / "ages.png").exists()


@pytest.mark.parametrize("page", ["README.md", "docs/sql.md", "docs/series.md"])
def test_sql_in_the_docs(con, page):
    blocks = re.findall(r"(?s)```sql\n(.*?)```", (ROOT / page).read_text())
    assert blocks
    if page == "README.md":
        con.execute(f"DROP TABLE patients; {demo.PATIENTS}")
    for block in blocks:
        if block.startswith("-- refused"):
            with pytest.raises(dpsql.DPSQLError):
                con.execute(block)
        else:
            assert con.execute(block).fetchall()


def test_the_wheel_runs_from_another_folder(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    sql = f"{PATIENTS}; FROM dp_histogram('patients', 'age', method=>'s2_h', eps=>0.5, lo=>0, hi=>99); {RANGE}"
    code = f"import dpsql; print(dpsql.__file__, dpsql.connect().execute({sql!r}).fetchone()[0])"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    file, count = subprocess.check_output(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True
    ).split()
    assert file.startswith(str(tmp_path)) and int(count) < 1000
