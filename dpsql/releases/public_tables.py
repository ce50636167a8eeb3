"""The unprotected tables that a curator adds to an export, such as lookup tables for joins."""

from collections.abc import Sequence
from pathlib import Path

import duckdb

from dpsql.errors import DPSQLError
from dpsql.releases.library import Library
from dpsql.sql.catalog import Relation
from dpsql.sql.quoting import quote_name, quote_text

_DRAFT = "_dpsql_draft"


def public_tables(library: Library, names: Sequence[str]) -> list[Relation]:
    with library.store.cursor() as cursor:
        tables = list(dict.fromkeys(map(library.catalog(cursor).find, names)))
    for table in tables:
        if table.internal or library.ledger.protects(table):
            raise DPSQLError(f"{table.label} is protected, so its rows cannot be handed out. Leave it out of --table.")
        if table.definition is not None:
            raise DPSQLError(f"{table.label} is a view, which could read a protected table. Make a table of it first.")
    return tables


def copy_tables(library: Library, tables: Sequence[Relation], export: Path) -> None:
    """Their rows alone: no default, key, trigger or comment."""
    if not tables:
        return
    with library.store.cursor() as cursor:
        cursor.execute(f"ATTACH {quote_text(str(export))} AS {_DRAFT} (READ_WRITE)")
        try:
            for table in tables:
                _copy(cursor, table)
            cursor.execute(f"CHECKPOINT {_DRAFT}")
        finally:
            cursor.execute(f"DETACH {_DRAFT}")


def _copy(cursor: duckdb.DuckDBPyConnection, table: Relation) -> None:
    cursor.execute(f"CREATE SCHEMA IF NOT EXISTS {quote_name(_DRAFT, table.schema)}")
    try:
        cursor.execute(f"CREATE TABLE {quote_name(_DRAFT, table.schema, table.name)} AS FROM {table.sql}")
    except duckdb.CatalogException:
        raise DPSQLError(f"A protected table has the name {table.label} in the export. Rename one of them.") from None
