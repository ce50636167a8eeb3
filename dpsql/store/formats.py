"""Which format a store has, and bringing it to the present one."""

from functools import cache
from pathlib import Path

import duckdb

from dpsql.errors import DPSQLError
from dpsql.sql.catalog import STORE_SCHEMA
from dpsql.store.tables import Tables

FORMAT = 2


def read_version(tables: Tables, home: str) -> int:
    """0 before the first write."""
    if not tables.rows(
        "SELECT 1 FROM duckdb_schemas() WHERE database_name = ? AND schema_name = ?", home, STORE_SCHEMA
    ):
        return 0
    try:
        ((version,),) = tables.rows(f"SELECT max(version) FROM {tables.schema}.dp_format")
    except duckdb.Error:
        version = None
    if not version:
        raise DPSQLError(f"This database has a schema {STORE_SCHEMA} that dpsql did not write. Rename or drop it.")
    if version > FORMAT:
        raise DPSQLError(
            f"This database's ledger has format {version}, from a newer dpsql; this one reads up to {FORMAT}. "
            "Upgrade dpsql."
        )
    return int(version)


def upgrade(tables: Tables, home: str, version: int) -> None:
    """A file keeps its format until its first write, and changes in that write's transaction."""
    if not version:
        tables.run((_text("schema.sql") + _text("releases.sql")).format(store=tables.schema))
        tables.insert("dp_format", [FORMAT])
        return
    from dpsql.store import format1

    tables.run(_text("releases.sql").format(store=tables.schema))
    macros = "FROM duckdb_functions() WHERE database_name = ? AND function_name = '_dp_range_in'"
    format1.migrate(tables, keep_tables=bool(tables.rows(macros, home)))
    tables.run(f"UPDATE {tables.schema}.dp_format SET version = {FORMAT}")


@cache
def _text(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")
