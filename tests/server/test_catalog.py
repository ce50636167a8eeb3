import asyncio
import os
import shutil
import subprocess

import asyncpg
import duckdb
import pandas as pd
import pytest
import sqlalchemy

from dpsql import DPSQLError
from dpsql.server.catalog import PgCatalog, Table, is_for_catalog
from dpsql.server.catalog.definitions import RELATIONS, SCRIPTS
from tests.server.serving import PASSWORD

ODD = 'It\'s "Odd"; a.b'
TYPES = {"age": "INTEGER", "fee": "DECIMAL(10, 2)", "seen": "TIMESTAMPTZ", "tags": "VARCHAR[]"}
TABLES = [
    Table("main", "stays", [(name, duckdb.sqltype(kind)) for name, kind in TYPES.items()], "Who stayed"),
    Table("main", "stXys_2", [], ""),
    Table("north", "stays", [("bed", duckdb.sqltype("BIGINT"))], ""),
    Table("north", ODD, [(ODD, duckdb.sqltype("VARCHAR"))], ODD),
    Table("_dpsql", "ledger", [("eps", duckdb.sqltype("DOUBLE"))], ""),
]
SERVED = "FROM pg_class WHERE relnamespace = 'public'::regnamespace"


def opened(settings, tables=TABLES):
    return PgCatalog(tables, "clinic", "ann", settings, {"enable_external_access": "false", "threads": "1"})


def ask(catalog, sql, parameters=None):
    return catalog.connection.execute(catalog.translated(sql), parameters).fetchall()


@pytest.fixture(scope="module")
def catalog():
    return opened({"server_version": "16.0", "jit": "off", "timezone": "UTC"})


class TestRouting:
    @pytest.mark.parametrize(
        "sql",
        [
            "select pg_catalog.version()",
            "SELECT VERSION();",
            "SELECT current_user",
            "SELECT current_schema()",
            "SELECT current_setting('server_version_num')",
            "SELECT pg_catalog.lower('A')",
            "SELECT 'stays'::regclass",
            "/* a tool */ WITH c AS (SELECT * FROM pg_class) SELECT * FROM c",
            'SELECT * FROM "information_schema"."tables"',
            "SELECT * FROM pg_catalog.pg_get_keywords()",
            "SELECT * FROM pg_catalog.pg_nothing",
        ],
    )
    def test_for_the_catalog(self, sql):
        assert is_for_catalog(sql)

    @pytest.mark.parametrize(
        "sql",
        [
            "SELECT 1",
            "SELECT count(*) FROM films WHERE pg_rating = 'R'",
            "SELECT * FROM pg_ratings",
            "SELECT 'FROM pg_catalog.pg_class', 'version()'",
            "SELECT 1 -- FROM pg_class",
            "SELECT 1 AS version",
            "SELECT current_date",
            "SELECT current_user, count(*) FROM stays",
            "SELECT * FROM pg_class JOIN stays ON true",
            "SELECT * FROM north.pg_class",
            "WITH pg_class AS (SELECT 1) SELECT * FROM pg_class",
            "SELECT version(), * FROM dp_releases()",
            "SELECT version(), dp_range('ages', 1, 2)",
            "SELECT current_setting('threads')",
            "DELETE FROM pg_class",
            "SELECT version() FROM 'unclosed",
        ],
    )
    def test_for_the_export(self, sql):
        assert not is_for_catalog(sql)


class TestAnswers:
    @pytest.mark.parametrize(
        ("sql", "rows"),
        [
            ("SELECT current_database(), current_user, session_user, current_schema", [("clinic", "ann", "ann", "public")]),
            ("SELECT nspname FROM pg_namespace ORDER BY 1", [("information_schema",), ("north",), ("pg_catalog",), ("public",)]),
            ("SELECT DISTINCT c.tableoid, n.tableoid FROM pg_class c, pg_namespace n", [(1259, 2615)]),
            ("SELECT count(*) FROM information_schema.columns WHERE column_name = 'eps'", [(0,)]),
            ("SELECT format_type(atttypid, atttypmod) FROM pg_attribute WHERE attrelid = 'stays'::regclass ORDER BY attnum", [("integer",), ("numeric(10,2)",), ("timestamp with time zone",), ("text[]",)]),
            ("SELECT data_type, numeric_precision, numeric_scale FROM information_schema.columns WHERE column_name = 'fee'", [("numeric", 10, 2)]),
            (f"SELECT oid::regclass, obj_description(oid, 'pg_class') {SERVED} ORDER BY relname", [('"stXys_2"', None), ("stays", "Who stayed")]),
            ("SELECT 'public.stays'::regclass::text, 'NORTH.stays'::regclass, to_regclass('nothing')", [("stays", "north.stays", None)]),
            ("SELECT 'int4'::regtype, 'text[]'::regtype::oid, 'pg_class'::pg_catalog.regclass::oid", [("integer", 1009, 1259)]),
            (f"SELECT relname {SERVED} AND relname OPERATOR(pg_catalog.~) 'ays' COLLATE pg_catalog.default", [("stays",)]),
            (rf"SELECT relname {SERVED} AND relname LIKE '%\_2'", [("stXys_2",)]),
            (rf"SELECT relname {SERVED} AND relname NOT LIKE '%\_2'", [("stays",)]),
            (f"SELECT relname {SERVED} AND relname = ANY('{{stays,\"a,b\"}}')", [("stays",)]),
            ("SELECT has_table_privilege('stays', 'SELECT'), has_table_privilege(current_user, 'stays', 'insert')", [(True, False)]),
            ("SELECT format('%I.%I is 100%% %s', 'north', 'A b', 7), 7 / 2", [('north."A b" is 100% 7', 3)]),
            ("SELECT s FROM generate_series(1, array_upper(current_schemas(true), 1)) s", [(1,), (2,)]),
            ("SELECT trim(s[i]) FROM generate_series(1, 2) AS i, string_to_array('a, b', ',') s WHERE i = 2", [("b",)]),
            ("SELECT (parse_ident('north.\"A b\"'))[2], array_length(parse_ident('Stays'), 1)", [("A b", 1)]),
            ("SELECT current_setting('TimeZone'), current_setting('nothing', true), set_config('jit', 'off', false)", [("UTC", None, "off")]),
        ],
    )  # fmt: skip
    def test_a_question(self, catalog, sql, rows):
        assert ask(catalog, sql) == rows

    def test_columns_have_the_names_that_postgres_gives(self, catalog):
        ask(catalog, 'SELECT pg_catalog.version(), RelName::text, 1 + 1, oid AS Id, oid AS "Id", 1 AS select, (SELECT max(1)) FROM pg_class')  # fmt: skip
        names = [name for name, *_ in catalog.connection.description]
        assert names == ["version", "relname", "?column?", "id", "Id", "select", "max"]

    def test_odd_names_stay_text(self, catalog):
        sql = "SELECT attname, obj_description(attrelid) FROM pg_attribute WHERE attrelid = format('%I.%I', $1, $2)::regclass"
        assert ask(catalog, sql, ["north", ODD]) == [(ODD, ODD)]

    def test_settings_are_live(self):
        catalog = opened(settings := {"search_path": '"$user", public'})
        sql = "SELECT current_schema(), attname FROM pg_attribute WHERE pg_table_is_visible(attrelid) AND attrelid = 'stays'::regclass AND attnum = 1"
        assert ask(catalog, sql) == [("public", "age")]
        settings["search_path"] = "north"
        assert ask(catalog, sql) == [("north", "bed")]

    def test_a_table_keeps_its_oid_when_others_come(self, catalog):
        sql = "SELECT 'north.stays'::regclass::oid"
        assert ask(opened({}, TABLES[2:3]), sql) == ask(catalog, sql)

    def test_every_definition_works_with_no_tables(self):
        catalog = opened({}, [])
        catalog.translated(f"SELECT {', '.join(SCRIPTS)}")
        counts = " + ".join(f"(SELECT count(*) FROM {schema}.{name})" for schema, name in RELATIONS)
        assert ask(catalog, f"SELECT {counts} > 0, (SELECT count(*) {SERVED})") == [(True, 0)]

    @pytest.mark.parametrize(
        ("sql", "message"),
        [
            ("DELETE FROM pg_class", "only be read"),
            ("SELECT 1; DROP TABLE pg_class", "only be read"),
            ("SELECT * INTO mine FROM pg_class", "only be read"),
            ("WITH gone AS (DELETE FROM pg_class RETURNING *) SELECT * FROM gone", "only be read"),
            ("SELECT * FROM pg_class WHERE (", "cannot be read"),
            ("SELECT * FROM pg_catalog.pg_clas", "Did you mean 'pg_class'"),
            ("SELECT 'nothing'::regclass", "relation nothing does not exist"),
            ("SELECT current_setting('nothing')", "no setting nothing"),
            ("SELECT set_config('timezone', 'Asia/Tokyo', false)", "Use SET"),
            ("SELECT * FROM read_text('pyproject.toml')", "disabled by configuration"),
        ],
    )
    def test_a_refusal(self, catalog, sql, message):
        with pytest.raises((DPSQLError, duckdb.Error), match=message):
            ask(catalog, sql)

    def test_its_configuration_is_locked(self, catalog):
        with pytest.raises(duckdb.Error, match="locked"):
            catalog.connection.execute("SET memory_limit = '1TB'")

    def test_it_has_no_file_of_its_own(self, catalog):
        with pytest.raises(duckdb.Error, match="disabled"):
            catalog.connection.execute("FROM read_blob(':memory:.wal')")


class TestClients:
    def test_psql(self, served):
        if not shutil.which("psql") and not os.environ.get("DPSQL_REQUIRE_ENGINES"):
            pytest.skip("needs psql")
        lines = {
            r"\d": "public|patients|table|",
            r"\d wards": "lo|integer|||",
            r"\d+ patients": "age|",
            r"\dt+ w*": "public|wards|table|",
            r"\dn": "public|",
            r"\l": "clinic|",
            r"\du": "Role name|",
            **dict.fromkeys([r"\df", r"\dd", r"\deu", r"\dl", r"\dL", r"\dRs"], "(0 rows)"),
            r"\dO": "Schema|",
        }
        script = "\n\\echo ~~~\n".join(lines)
        environment = os.environ | {"PGPASSWORD": PASSWORD, "LC_ALL": "C.UTF-8"}
        ran = subprocess.run(["psql", "-XA", served], input=script, capture_output=True, text=True, env=environment)
        assert ran.stderr == ""
        for line, shown in zip(lines.values(), ran.stdout.split("~~~\n"), strict=True):
            assert f"\n{line}" in shown
        assert not any(hidden in ran.stdout for hidden in ("staff", "income", "_dpsql"))

    def test_sqlalchemy(self, served):
        url = served.replace("postgresql", "postgresql+psycopg", 1)
        engine = sqlalchemy.create_engine(url, connect_args={"password": PASSWORD})
        inspector = sqlalchemy.inspect(engine)
        assert inspector.get_schema_names() == ["information_schema", "public"]
        assert sorted(inspector.get_table_names()) == ["patients", "wards"]
        assert inspector.get_view_names() == inspector.get_indexes("wards") == inspector.get_foreign_keys("wards") == []
        assert inspector.has_table("wards") and not inspector.has_table("staff")
        (metadata := sqlalchemy.MetaData()).reflect(engine)
        assert metadata.tables["patients"].columns.keys() == ["age"]
        assert [str(column.type) for column in metadata.tables["wards"].columns] == ["TEXT", "INTEGER", "INTEGER"]
        assert pd.read_sql_table("wards", engine).hi.tolist() == [17, 119]
        engine.dispose()

    def test_asyncpg_looks_up_the_type_of_an_array(self, served):
        async def fetch():
            con = await asyncpg.connect(served, password=PASSWORD)
            try:
                return await con.fetchval("SELECT [1, 2]", timeout=60)
            finally:
                await con.close()

        assert asyncio.run(fetch()) == [1, 2]
