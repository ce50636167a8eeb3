from pathlib import Path

import duckdb
import pytest

import dpsql
from tests.helpers import spent
from tests.stays import BY_WARD, STAYS

PUBLISH = ("publish", "db.duckdb", "stays", "--eps", 1, "--delta", "1e-9", "--columns", "ward, age")


@pytest.fixture
def database(tmp_path):
    with duckdb.connect(path := tmp_path / "db.duckdb") as con:
        con.execute(STAYS)
    return path


def test_publish_with_a_file_of_queries_then_save_made_up_rows(run, database):
    Path("asked.sql").write_text(
        f"-- one; two\n{BY_WARD};\nSELECT count(*) FROM stays WHERE ward <> 'it''s;'; -- end\n"
    )
    status, shown, _ = run(*PUBLISH, "--queries", "asked.sql", "--name", "all")
    assert status == 0 and "[ward, age]" in shown.replace("'", "")
    assert run(*PUBLISH, "--queries", "asked.sql", "--name", "all")[:2] == (0, shown)
    assert "other arguments" in run(*PUBLISH, "--name", "all")[2]

    status, shown, _ = run("export", database, "--synthetic", "out.parquet")
    saved = duckdb.connect().execute("FROM 'out.parquet'").fetchall()
    assert status == 0 and f"{len(saved):,} made-up rows that follow all" in shown
    with dpsql.connect(database) as con:
        assert saved == con.execute("FROM dp_synthetic('all')").fetchall() and spent(con) == 1
    for name, wanted in [("out.parquet", "--overwrite"), ("out.csv", "must end in .parquet")]:
        status, _, error = run("export", database, "--synthetic", name)
        assert status == 1 and wanted in error


@pytest.mark.parametrize(
    ("text", "wanted"),
    [(None, "asked.sql"), ("-- later", "holds no query"), ("SELEC 1", "asked.sql is not SQL"), ("DROP TABLE stays", "not one SELECT")],
)  # fmt: skip
def test_a_bad_file_of_queries_is_named_and_free(run, database, text, wanted):
    if text:
        Path("asked.sql").write_text(text)
    status, _, error = run(*PUBLISH, "--queries", "asked.sql")
    assert status == 1 and wanted in error
    with dpsql.connect(database) as con:
        assert spent(con) == 0


def test_a_missing_database_is_not_made(run):
    assert "does not exist" in run(*PUBLISH)[2] and not Path("db.duckdb").exists()


def test_made_up_rows_need_a_whole_tables_release(run, clinic):
    assert "dpsql publish" in run("export", clinic, "--synthetic", "out.parquet")[2]
    assert "either OUT" in run("export", clinic)[2] and not Path("out.parquet").exists()
