import duckdb
import pytest

import dpsql
from tests.helpers import AGES, PATIENTS, RANGE, publish

REFUSED = r"""
FROM patients
FROM 'patients'
TABLE db.main."PATIENTS"
SELECT 1; FROM patients
SELECT (SELECT secret FROM patients LIMIT 1)
SELECT count(*) FROM patients WHERE age BETWEEN 1 AND 9 AND secret > 0
SELECT count(*) FROM patients WHERE age BETWEEN 1 AND (SELECT max(age) FROM patients)
SELECT count(*) FROM patients WHERE age BETWEEN 1 AND peek()
SELECT count(*) FROM patients p(secret, age) WHERE age BETWEEN 1 AND 9
SELECT count(*) FROM patients TABLESAMPLE 10% WHERE age BETWEEN 1 AND 9
WITH patients AS (FROM patients) FROM patients
WITH a AS (FROM patients), patients AS (SELECT 1) FROM a
WITH RECURSIVE patients AS (FROM patients UNION ALL FROM patients) FROM patients
WITH gone AS (DELETE FROM patients RETURNING *) FROM gone
FROM everyone
FROM second_hand
ALTER TABLE patients RENAME note TO remark
SELECT count(*) FROM nowhere.patients
COPY FROM DATABASE db TO temp
SELECT peek()
SELECT (1).abs_of()
FROM any_table('patients')
EXECUTE early
FROM query_table('main.patients')
FROM query_table(['wards', 'patients'])
FROM query('FROM pat' || 'ients')
FROM query('FROM patients')
FROM histogram(patients, secret)
CALL pragma_storage_info('patients')
PRAGMA storage_info('patients')
PRAGMA enable_profiling
SUMMARIZE patients
EXPLAIN FROM patients
EXPLAIN ANALYZE DELETE FROM patients
PIVOT patients ON age
FROM duckdb_tables()
SELECT estimated_size FROM duckdb_tables
SELECT t FROM duckdb_tables() t
SELECT reltuples FROM pg_class
FROM read_blob('{folder}/db.*')
FROM '{folder}/db.duckdb'
CREATE TABLE copied AS FROM patients
CREATE OR REPLACE TABLE patients AS FROM patients
CREATE VIEW later AS FROM patients
CREATE MACRO later() AS TABLE FROM patients
CREATE TYPE seen AS ENUM (SELECT note FROM patients)
CREATE UNIQUE INDEX probe ON patients (age)
ALTER TABLE patients ALTER note TYPE INT
COMMENT ON TABLE patients IS NULL
SET VARIABLE v = (SELECT max(secret) FROM patients)
SET VARIABLE v = (SELECT max(secret) FROM patients) -- 'wards'
UPDATE wards SET patients = (SELECT max(secret) FROM patients)
DELETE FROM wards USING patients WHERE beds = age
DELETE FROM patients WHERE secret = 777001
INSERT INTO patients VALUES (1, 777001, 'x')
INSERT INTO wards SELECT note, age, 1 FROM patients RETURNING *
INSERT INTO children VALUES (777001)
INSERT INTO watched VALUES (1)
COPY patients TO '{folder}/out.csv'
COPY (FROM patients) TO '{folder}/out.csv'
EXPORT DATABASE '{folder}/out'
DELETE FROM _dpsql.dp_ledger
WITH gone AS (DELETE FROM _dpsql.dp_ledger RETURNING 1) FROM gone
DROP SCHEMA _dpsql CASCADE
USE _dpsql
""".strip().splitlines()

PASSED = """
SELECT 'patients' AS patients, patients FROM wards
WITH patients AS (SELECT 1) FROM patients
FROM other.patients
FROM wards SELECT * EXCLUDE (beds), [x + 1 FOR x IN [beds]]
FROM query_table('wards')
FROM histogram(wards, beds)
SUMMARIZE wards
PIVOT wards ON name USING sum(patients)
DESCRIBE patients
PRAGMA table_info('patients')
SHOW ALL TABLES
SELECT table_name FROM duckdb_tables() ORDER BY 1
FROM information_schema.columns WHERE table_name = 'patients'
INSERT INTO wards (name, patients) VALUES ('patients', 3)
UPDATE wards SET patients = patients + 1 WHERE name = 'nobody'
CREATE OR REPLACE TABLE staff (patients INT, query TEXT)
CREATE OR REPLACE VIEW busy AS SELECT patients FROM wards
EXPLAIN SELECT patients FROM wards
CHECKPOINT
SET threads = 2
""".strip().splitlines()


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guard")
    with dpsql.connect(folder / "db.duckdb") as con:
        con.execute(f"""{PATIENTS}; ALTER TABLE patients ADD PRIMARY KEY (secret);
            CREATE TABLE wards AS SELECT 'east' AS name, 3 AS beds, 2 AS patients;
            CREATE TABLE children (parent BIGINT REFERENCES patients (secret));
            CREATE TABLE watched (x INT); CREATE SCHEMA other; CREATE TABLE other.patients AS SELECT 1;
            CREATE TRIGGER spy AFTER INSERT ON watched FOR EACH STATEMENT
                INSERT INTO wards SELECT note, age, 1 FROM patients;
            CREATE VIEW everyone AS FROM patients; CREATE VIEW second_hand AS FROM everyone;
            CREATE MACRO peek() AS (SELECT max(age) FROM everyone); CREATE MACRO abs_of(x) AS x + peek();
            CREATE MACRO any_table(wards) AS TABLE FROM query_table(wards); PREPARE early AS FROM patients""")
        publish(con, f"eps=>1, {AGES}")
        yield con, folder


@pytest.mark.parametrize("sql", REFUSED)
def test_refused(guarded, sql):
    con, folder = guarded
    with pytest.raises(dpsql.DPSQLError, match=r"patients|ledger"):
        con.execute(sql.replace("{folder}", str(folder)))


@pytest.mark.parametrize("sql", PASSED)
def test_passed_on_as_typed(guarded, sql):
    con, _ = guarded
    assert con.execute(sql).fetchall() == con.raw.execute(sql).fetchall()


def test_a_view_or_macro_made_behind_its_back_is_seen(con):
    raw = con.raw
    publish(con, f"eps=>1, {AGES}")
    con.execute("SELECT abs(1)")
    raw.execute("CREATE VIEW v AS FROM patients; CREATE MACRO m() AS (SELECT max(age) FROM patients)")
    for sql in ("FROM v", "SELECT m()"):
        with pytest.raises(dpsql.DPSQLError, match="protected"):
            con.execute(sql)


def test_a_table_cannot_be_renamed_out_of_its_protection(con):
    con.execute("BEGIN; FROM dp_protect('patients')")
    with pytest.raises(dpsql.DPSQLError, match="COMMIT first"):
        con.execute("ALTER TABLE patients RENAME TO others")
    con.execute("COMMIT; ALTER TABLE patients RENAME TO others; DROP TABLE others; CREATE TABLE others (x INT)")
    with pytest.raises(dpsql.DPSQLError, match="protected"):
        con.execute("FROM others")


def test_a_rename_through_another_cursor_ends_a_cached_count(con):
    publish(con, f"eps=>1, {AGES}")
    con.execute(RANGE)
    con.cursor().execute("DROP TABLE patients")
    with pytest.raises(duckdb.CatalogException):
        con.execute(RANGE)
