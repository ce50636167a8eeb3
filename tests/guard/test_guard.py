import re

import duckdb
import numpy as np
import pytest

import dpsql
from dpsql.guard.allowed import COUNTING_VIEWS
from dpsql.guard.guard import Guard
from dpsql.sql.catalog import Catalog
from dpsql.sql.functions import FunctionList
from dpsql.sql.tokens import Statement
from tests.helpers import AGES, EXACT, PATIENTS, RANGE, publish

REFUSED = r"""
FROM patients
FROM 'patients'
TABLE db.main."PATIENTS"
SELECT 1; FROM patients
SELECT (SELECT secret FROM patients LIMIT 1)
SELECT count(*) FROM patients WHERE age BETWEEN 1 AND 9 AND secret > 0
SELECT count(*) FROM patients WHERE age BETWEEN 1 AND (SELECT any_value(age) FROM patients)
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
WITH c AS (COPY patients TO '{folder}/out.csv') FROM c
WITH patients AS (SELECT 1), c AS (INSERT INTO patients VALUES (1, 1, 'x') RETURNING 1) FROM c
WITH c AS (COPY patients TO '{folder}/out.csv') FROM c, '{folder}/wards.csv'
WITH c AS (COPY '{folder}/db.duckdb' TO '{folder}/out.csv') FROM c
WITH c AS (DELETE FROM _dpsql.dp_ledger RETURNING 1) INSERT INTO wards (beds) FROM c
MERGE INTO _dpsql.dp_ledger USING wards ON true WHEN MATCHED THEN DELETE
SELECT t.to_json() FROM duckdb_tables() t
SELECT t.to_json() FROM pg_class t, '{folder}/wards.csv'
SELECT COLUMNS('size') FROM duckdb_tables()
SELECT table_name FROM duckdb_tables() WHERE estimated_size > 5
SELECT table_name FROM duckdb_tables() ORDER BY estimated_size
SELECT 1 FROM duckdb_tables() NATURAL JOIN (SELECT 1000 AS "ESTIMATED_SIZE")
SUMMARIZE duckdb_tables
FROM query_table('pg_class')
SELECT sql FROM duckdb_sequences()
FROM query_table(E'pat\x69ents')
SELECT estimated_size FROM duckdb_tables WHERE table_name = 'patients'
SELECT count(*) FROM duckdb_tables GROUP BY estimated_size
SELECT relname FROM pg_class WHERE reltuples > 5
FROM query('FROM read_blob(''{folder}/db' || '.duckdb'')')
FROM query('FROM ''{folder}/db' || '.duckdb''')
FROM query('FROM pragma_storage_info(''patients'')')
FROM pragma_storage_info('pat' || 'ients')
FROM pragma_database_size()
FROM summary((FROM patients))
SELECT ('FROM patients').json_serialize_plan(optimize := true)
DESCRIBE PIVOT patients ON secret
PIVOT wards ON name IN (SELECT note FROM patients)
CREATE TABLE probe (x BIGINT REFERENCES patients (secret))
CREATE TRIGGER tap AFTER INSERT ON patients FOR EACH STATEMENT DELETE FROM wards
PREPARE later AS FROM query_table($1)
""".strip().splitlines()

PASSED = r"""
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
COMMENT ON TABLE wards IS 'patients'
COMMENT ON TABLE other.patients IS 'mine'
CREATE OR REPLACE TABLE empty AS SELECT patients, 'patients' AS a FROM wards WITH NO DATA
CREATE OR REPLACE TABLE kinds (id INT DEFAULT nextval('ids'), source TEXT DEFAULT 'patients')
CREATE TYPE IF NOT EXISTS roles AS ENUM ('patients', 'staff')
CREATE OR REPLACE MACRO first_of(t) AS TABLE FROM query_table(t) LIMIT 1
ALTER TABLE other.patients ADD IF NOT EXISTS b INT
COPY wards TO '{folder}/wards.tsv' (DELIMITER E'\t')
COPY wards (name, beds, patients) FROM '{folder}/wards.csv' (HEADER)
SELECT name, patients FROM '{folder}/wards.csv', other.patients
FROM any_table('wards')
FROM query('FROM wa' || 'rds')
FROM query_table('other.patients')
SELECT * FROM (SELECT table_name FROM duckdb_tables()) ORDER BY 1
SELECT table_name FROM duckdb_tables ORDER BY 1
SELECT relname FROM pg_class ORDER BY 1
SELECT count(*) FROM duckdb_tables()
SELECT table_name, 'patients' FROM information_schema.tables ORDER BY 1
MERGE INTO wards USING other.patients ON false WHEN MATCHED THEN DELETE
DROP VIEW IF EXISTS nowhere.patients
SHOW patients
FROM (SHOW ALL TABLES) WHERE name IN ('patients')
SELECT c.relname FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace WHERE relkind = 'r' ORDER BY 1
DESCRIBE everyone
PRAGMA threads = 2
SET threads = 2
""".strip().splitlines()


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guard")
    (folder / "wards.csv").write_text("name,beds,patients\nwest,1,1\n")
    with dpsql.connect(folder / "db.duckdb") as con:
        con.execute(f"""{PATIENTS}; ALTER TABLE patients ADD PRIMARY KEY (secret);
            CREATE TABLE wards AS SELECT 'east' AS name, 3 AS beds, 2 AS patients;
            CREATE TABLE children (parent BIGINT REFERENCES patients (secret));
            CREATE SEQUENCE ids; CREATE TABLE watched (x INT);
            CREATE SCHEMA other; CREATE TABLE other.patients AS SELECT 1;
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
    con, folder = guarded
    sql = sql.replace("{folder}", str(folder))
    assert con.execute(sql).fetchall() == con.raw.execute(sql).fetchall()


def test_a_view_or_macro_made_behind_its_back_is_seen(con):
    raw = con.raw
    publish(con, f"eps=>1, {AGES}")
    con.execute("SELECT abs(1)")
    raw.execute("CREATE VIEW v AS FROM patients; CREATE MACRO m() AS (SELECT any_value(age) FROM patients)")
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


@pytest.mark.parametrize(
    ("macro", "sql"),
    [
        ("dp_budget() AS TABLE FROM patients", "FROM memory.main.dp_budget()"),
        ("_dp_range_in() AS TABLE FROM patients", "FROM memory.main._dp_range_in()"),
        ('"current_user"() AS {}', "SELECT current_user"),
        ('"current_user"() AS {}', "SELECT current_user FROM '{}'"),
        ("get_current_timestamp() AS {}", "SELECT current_timestamp"),
        ('"^"(a, b) AS {}', "SELECT 2 ^ 3"),
        ("date_part(a, b) AS {}", "SELECT extract(year FROM DATE '2020-01-01')"),
        ("list_aggr(a, b) AS {}", "SELECT list_sum([1])"),
    ],
)
def test_an_earlier_macro_is_followed_whatever_its_name(con, tmp_path, macro, sql):
    (tmp_path / "a.csv").write_text("a\n1\n")
    sql = sql.format(tmp_path / "a.csv")
    con.execute("CREATE MACRO " + macro.format("(SELECT max(secret) FROM patients)"))
    assert "777999" in str(con.execute(sql).fetchall())
    con.execute("FROM dp_protect('patients')")
    with pytest.raises(dpsql.DPSQLError, match="patients is protected"):
        con.execute(sql)
    assert con.execute("SELECT 1").fetchall() == [(1,)]


def test_parameters_are_judged_with_their_values(guarded):
    con, _ = guarded
    assert con.execute("SELECT ?, count(*) > 0 FROM query_table(? || 'rds')", [1, "wa"]).fetchall() == [(1, True)]
    for sql, value in [("FROM query_table(?)", ["patients"]), ("FROM query('FROM pat' || ?)", "ients")]:
        with pytest.raises(dpsql.DPSQLError, match="patients"):
            con.execute(sql, [value])


def test_a_protected_view_is_seen_though_no_plan_names_it(con):
    con.execute("CREATE VIEW adults AS FROM patients; CREATE VIEW again AS FROM adults")
    catalog = Catalog.read(con.raw, "memory")
    guard = Guard(con.raw, catalog, FunctionList(con.raw), catalog.named("adults"))  # as in an export
    for sql in ("FROM adults", "FROM again", "FROM query('FROM adu' || 'lts')", "SET VARIABLE v = (FROM adults)"):
        with pytest.raises(dpsql.DPSQLError, match="adults"):
            guard.check(Statement(sql, {}))
    for sql in ("CREATE TABLE notes (note TEXT, adults INT)", "DROP VIEW again"):
        guard.check(Statement(sql, {}))


@pytest.mark.parametrize("space", ["\xa0", "\u200b", "\u3000", "\ufeff", "/**/"])
def test_an_odd_space_hides_no_name(guarded, space):
    con, _ = guarded
    with pytest.raises(dpsql.DPSQLError, match="patients"):
        con.execute(f"SELECT 1 FROM{space}patients{space}")


def test_every_built_in_view_or_macro_that_shows_a_count_is_listed():
    definitions = """
        SELECT view_name, sql FROM duckdb_views() WHERE internal
        UNION SELECT function_name, macro_definition FROM duckdb_functions() WHERE macro_definition IS NOT NULL"""
    shows = re.compile(r"estimated_size|reltuples|\blast_value\b|\* FROM (duckdb_(tables|sequences)|pg_class)")
    with duckdb.connect() as stock:
        assert {name for name, sql in stock.execute(definitions).fetchall() if shows.search(sql)} == COUNTING_VIEWS


def test_a_column_named_like_a_write_is_counted(con):
    con.execute("CREATE TABLE books AS SELECT 1 AS copy FROM range(5)")
    publish(con, f"{EXACT}, lo=>0, hi=>3", "books", "copy")
    assert con.execute("SELECT copy, count(*) FROM books GROUP BY copy").fetchall() == [(1, 5)]


def test_a_mistake_gets_duckdbs_own_error(guarded):
    con, _ = guarded
    with pytest.raises(duckdb.BinderException, match="tabel_name"):
        con.execute("SELECT tabel_name FROM duckdb_tables()")


@pytest.mark.parametrize("name", ["statement", "self", "connection", "query", "frame", "execute", "__builtins__"])
@pytest.mark.parametrize("sql", ["FROM {}", "FROM {}, duckdb_tables()", "FROM dp_protect((FROM {}))"])
def test_no_python_variable_of_dpsqls_is_a_table(guarded, sql, name):
    con, _ = guarded
    with pytest.raises(duckdb.CatalogException, match="does not exist"):
        con.execute(sql.format(name))


def test_raw_still_finds_the_callers_variables(con):
    numbers = {"n": np.arange(3)}
    assert con.raw.execute("SELECT count(*) FROM numbers").fetchall() == [(len(numbers["n"]),)]
