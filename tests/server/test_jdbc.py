import os
import shutil
import subprocess
from collections import defaultdict
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from tests.server.serving import PASSWORD

DRIVER = Path("/usr/share/java/postgresql.jar")
INTEGER = "4"  # java.sql.Types


@pytest.fixture(scope="module")
def steps(served):
    """The rows that Browse.java printed, by step."""
    if not (DRIVER.exists() and shutil.which("javac")) and not os.environ.get("DPSQL_REQUIRE_ENGINES"):
        pytest.skip("needs a JDK and libpostgresql-jdbc-java")
    url = urlsplit(served)
    target = f"jdbc:postgresql://{url.hostname}:{url.port}{url.path}"
    program = Path(__file__).with_name("Browse.java")
    ran = subprocess.run(
        ["java", "-XX:TieredStopAtLevel=1", "-cp", DRIVER, program, target, url.username or "analyst", PASSWORD],
        capture_output=True,
        text=True,
        env=os.environ | {"LC_ALL": "C.UTF-8"},
        timeout=120,
    )
    assert ran.returncode == 0, ran.stderr
    rows = defaultdict(list)
    for line in ran.stdout.splitlines():
        step, _, values = line.partition("|")
        rows[step].append(values)
    return rows


def test_the_session_is_described(steps):
    assert steps["session"] == ["16|public|true|true|63"]
    assert "qualify" in steps["keywords"][0].split("|")
    assert steps["catalogs"] == ["clinic"]
    assert steps["schemas"] == ["information_schema", "pg_catalog", "public"]
    assert f"int4|{INTEGER}" in steps["types"]


def test_tables_show_their_published_columns(steps):
    assert steps["tables"] == ["public|patients", "public|wards"]
    assert [row.split("|")[0] for row in steps["columns"]] == ["age"]
    assert steps["matching"] == ["ward|text|1", "lo|int4|2", "hi|int4|3"]


def test_there_are_no_keys_indexes_or_functions(steps):
    assert steps["absent"] == []


def test_a_prepared_statement_answers_alike_once_it_is_named(steps, pg):
    count = "SELECT count(*) FROM patients WHERE age BETWEEN 30 AND {}"
    assert steps["counts"] == [str(pg.execute(count.format(age)).fetchone()[0]) for age in range(40, 48)]


def test_a_result_is_described(steps):
    assert steps["result"] == ["ward|text|false", "lo|int4|false", "hi|int4|false", "pair|_int4|false"]
    assert steps["array"] == ["1|2"]


def test_rows_come_in_batches(steps):
    assert steps["batches"] == [str(number) for number in range(1, 26)]
