"""A real `dpsql serve` on a free port of this machine. The benchmarks use it too."""

import os
import subprocess
from contextlib import contextmanager

import dpsql
from tests.helpers import AGES, DPSQL, EXACT, PATIENTS

PASSWORD = "a test's pässword"


def clinic(folder):
    """patients has an exact release of age, and wards and staff are not protected."""
    with dpsql.connect(path := folder / "clinic.duckdb") as con:
        con.execute(PATIENTS)
        con.execute("CREATE TABLE wards AS FROM (VALUES ('children', 0, 17), ('adults', 18, 119)) v(ward, lo, hi)")
        con.execute("CREATE TABLE staff AS SELECT 'not for analysts' AS note")
        con.execute(f"FROM dp_histogram('patients', 'age', {EXACT}, {AGES})")
    return path


@contextmanager
def serving(path, *options, password=PASSWORD, stderr=None):
    """Gives the process, with its `url`."""
    command = [DPSQL, "serve", *map(str, (path, "--port", 0, *options))]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=stderr, text=True, env=os.environ | {"DPSQL_PASSWORD": password}
    ) as server:
        try:
            server.url = server.stdout.readline().strip()
            assert server.url.startswith("postgresql://")
            yield server
        finally:
            server.terminate()
