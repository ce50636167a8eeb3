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


@pytest.fixture
def source(tmp_path):
    with dpsql.connect(tmp_path / "db.duckdb") as con:
        con.execute(f"{PATIENTS}; COMMENT ON TABLE patients IS 'confidential'")
        publish(con, "eps=>0.5")
        publish(con, "eps=>1, name=>'old'", column="secret")
        con.execute("FROM dp_retire('old')")
        con.execute(f"FROM dp_histogram_by('patients', 'age', 'note', keys=>['x', 'y'], eps=>1, {AGES}, name=>'split')")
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
