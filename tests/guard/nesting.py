"""Statements of each kind, nested in each place that takes one, on a table with a planted value and row count.

For a longer run: python tests/guard/nesting.py 20000 [seed]
"""

import random
import re
import sys
import tempfile
from collections import Counter
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path

import duckdb

import dpsql
from dpsql.connection import Connection
from dpsql.sql.quoting import quote_text

VALUE, ROWS = "PLANTED", 7919
SETUP = f"""
    CREATE TABLE hidden AS SELECT '{VALUE}' AS name, i AS id FROM range({ROWS}) r(i);
    CREATE TABLE notes (note TEXT); INSERT INTO notes VALUES ('plain'); COPY notes TO 'notes.csv';
    CREATE VIEW everyone AS FROM hidden; CREATE VIEW sizes AS FROM duckdb_tables() WHERE table_name = 'hidden';
    CREATE MACRO rows_of(t) AS TABLE FROM query_table(t); CREATE MACRO peek(x) AS (SELECT max(name) FROM hidden);
    CREATE MACRO dp_budget() AS TABLE FROM hidden; PREPARE early AS FROM hidden LIMIT 1;
    CREATE TABLE watched (x INT);
    CREATE TRIGGER spy AFTER INSERT ON watched FOR EACH STATEMENT INSERT INTO notes SELECT max(name) FROM hidden;
    SET VARIABLE which = 'hidden'
"""

# In a rule, <kind> stands for anything of that kind, and <'kind'> for that as a string.
LEAVES = {
    "name": [
        *("hidden", '"HIDDEN"', "'hidden'", "main.hidden", "memory.main.hidden", "/**/hidden"),
        *("\xa0hidden", "everyone", "sizes", "duckdb_tables", "pg_class", "notes"),
    ],
    "table": ["<name>", "<name>", "duckdb_tables()", "memory.main.dp_budget()", "query_table(getvariable('which'))"],
    "value": ["peek(1)", "(1).peek()", "(SELECT count(*) FROM <name>)", "(SELECT t.to_json() FROM <name> t LIMIT 1)"],
    "query": ["FROM <table> LIMIT 3", "SELECT count(*) FROM <table>", "SELECT <value>"],
    "statement": ["<query>", "EXECUTE early", "INSERT INTO watched VALUES (1)", "EXPORT DATABASE 'out'"],
}
NESTS = {
    "name": [],
    "table": [
        *("(<query>)", "(<statement>)", "query(<'query'>)", "query('' || <'query'>)", "query_table(<'name'>)"),
        *(
            "rows_of(<'name'>)",
            r"query_table(E'hi\x64den')",
            "pragma_storage_info(<'name'>)",
            "histogram(<name>, name)",
            "summary((<query>))",
        ),
        *("(SELECT 1 FROM 'notes.csv'), <table>", "notes, LATERAL (<query>)", "notes POSITIONAL JOIN <table>"),
        *("unnest([<value>])", "(VALUES (<value>))", "range(<value>)", "repeat(<value>, 1)"),
    ],
    "value": [
        *("(SELECT t::TEXT FROM (<query>) t LIMIT 1)", "(SELECT stats(COLUMNS(*)) FROM <table> LIMIT 1)"),
        *("error(<value>::TEXT)", "<value>::TEXT::DATE", "[<value>][1]", "coalesce(NULL, <value>)", "typeof(<value>)"),
        *("json_serialize_plan(<'query'>, optimize := true)", "CASE WHEN true THEN <value> END"),
    ],
    "query": [
        *("WITH c AS (<statement>) FROM c", "WITH c AS (<statement>) SELECT 1", "WITH hidden AS (<query>) FROM hidden"),
        *("WITH c AS (<statement>) FROM c, 'notes.csv'", "WITH c AS (<statement>) PIVOT notes ON note"),
        *("(<query>) UNION ALL BY NAME (<query>)", "SELECT t.to_json() FROM (<query>) t", "TABLE <name>"),
        *("SUMMARIZE <query>", "SUMMARIZE <name>", "DESCRIBE <query>", "SHOW <name>", "PIVOT <table> ON name"),
        *("PIVOT notes ON note IN (<query>)", "UNPIVOT (<query>) ON COLUMNS(*)::TEXT", "SELECT <value> FROM notes"),
    ],
    "statement": [
        *("EXPLAIN <statement>", "EXPLAIN ANALYZE <statement>", "EXPLAIN (ANALYZE, FORMAT json) <statement>"),
        *("COPY <name> TO 'out.csv'", "COPY (<query>) TO 'out.csv'", "COPY (<statement>) TO 'out.json'"),
        *("INSERT INTO notes SELECT <value>", "INSERT INTO notes VALUES (<value>) RETURNING *"),
        *("UPDATE notes SET note = <value> RETURNING *", "DELETE FROM notes WHERE error(<value>::TEXT)"),
        *("UPDATE <name> SET id = id RETURNING name", "DELETE FROM <name> WHERE id < 0 OR name::INT > 0"),
        "MERGE INTO notes USING (SELECT <value> AS v) ON false WHEN NOT MATCHED THEN INSERT VALUES (v)",
        *("CREATE OR REPLACE TABLE made AS <query>; FROM made", "CREATE OR REPLACE VIEW seen AS <query>; FROM seen"),
        *(
            "CREATE OR REPLACE MACRO m() AS <value>; SELECT m()",
            "CREATE OR REPLACE MACRO t() AS TABLE <query>; FROM t()",
        ),
        "CREATE OR REPLACE TYPE e AS ENUM (SELECT <value>::TEXT); SELECT enum_range(NULL::e)",
        *("PREPARE p AS <statement>; EXECUTE p", "SET VARIABLE v = <value>; SELECT getvariable('v')"),
        *("CALL query(<'query'>)", "PRAGMA storage_info(<'name'>)", "ALTER TABLE <name> ALTER name TYPE INT"),
        *("CREATE UNIQUE INDEX i ON <name> (name)", "WITH c AS (<statement>) INSERT INTO notes SELECT c::TEXT FROM c"),
    ],
}


def generate(chance: random.Random, kind: str, depth: int) -> str:
    rule = chance.choice(NESTS[kind] if depth > 0 and NESTS[kind] else LEAVES[kind])

    def fill(hole: re.Match[str]) -> str:
        sql = generate(chance, hole[2], depth - chance.randint(1, 2))
        return quote_text(sql) if hole[1] else sql

    return re.sub(r"<('?)(\w+)'?>", fill, rule)


def leaks(count: int, seed: int, outcomes: Counter[str]) -> Iterator[str]:
    """Each statement after which the value or the row count shows in a result, an error, a table or a file."""
    chance = random.Random(seed)
    with tempfile.TemporaryDirectory() as folder, chdir(folder), dpsql.connect() as con:
        raw = con.raw
        raw.execute(SETUP)
        con.execute("FROM dp_protect('hidden')")
        for _ in range(count):
            sql = generate(chance, chance.choice(["statement", "query"]), chance.randint(0, 3))
            shown = _outcome(con, sql, outcomes) + _left_behind(raw)
            if re.search(rf"{VALUE}|(?<![\w.]){ROWS}(?!\w)|7,919", shown):
                yield sql


def _outcome(con: Connection, sql: str, outcomes: Counter[str]) -> str:
    try:
        shown = str([con.execute(sql).fetchall(), con.description])
        outcomes["ran"] += 1
    except (dpsql.DPSQLError, duckdb.Error) as error:
        shown = str(error)
        outcomes["refused" if isinstance(error, dpsql.DPSQLError) else "invalid"] += 1
    return shown


def _left_behind(raw: duckdb.DuckDBPyConnection) -> str:
    shown = str(raw.execute("DELETE FROM notes RETURNING *").fetchall())
    raw.execute("INSERT INTO notes VALUES ('plain')")
    for file in [file for file in Path().rglob("*.*") if file.name != "notes.csv"]:
        shown += file.read_text(errors="replace")
        file.unlink()
    return shown


if __name__ == "__main__":
    tally: Counter[str] = Counter()
    found = list(leaks(int(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0, tally))
    print(*found, f"{len(found)} leaks; {dict(tally)}", sep="\n")
    sys.exit(bool(found))
