"""A data file opened as a table. Its rows stay in memory; its ledger is a small database beside it."""

import json
import os
from dataclasses import asdict
from pathlib import Path

import duckdb

from dpsql.errors import DPSQLError
from dpsql.files.load import Loaded, Target, load
from dpsql.files.names import ledger_path, table_name
from dpsql.files.options import Options
from dpsql.releases.library import DataFile, Library
from dpsql.sql.catalog import FILE_MARK, SIDE_LEDGER
from dpsql.sql.quoting import fold, quote_text


def attach_ledger(connection: duckdb.DuckDBPyConnection, path: str, read_only: bool) -> Library:
    if not os.path.isfile(path):
        raise DPSQLError(f"There is no file {path}. Check the path; to read several as one table, use dpsql load.")
    ledger, how = ledger_path(path), "READ_ONLY" if read_only else "READ_WRITE"
    if not os.path.exists(ledger):
        ledger, how = ":memory:" if read_only else ledger, "READ_WRITE, BLOCK_SIZE 16384"
    connection.execute(f"ATTACH {quote_text(ledger)} AS {SIDE_LEDGER} (TYPE duckdb, {how})")
    library = Library(connection, DataFile.of(Path(path), table_name(Path(path))))
    library.store.read_only = read_only
    return library


def load_file(library: Library, file: DataFile, given: Options) -> Loaded:
    """Options are remembered, and a published column keeps its type: today's rows must not change what is public."""
    store = library.store
    saved = store.rows(f"FROM duckdb_tables() WHERE database_name = '{SIDE_LEDGER}' AND table_name = 'dp_file'")
    known = json.loads(store.rows(f"FROM {SIDE_LEDGER}.main.dp_file")[0][0]) if saved else {}
    stated = {name: value for name, value in asdict(given).items() if value not in (None, {})}
    names, accounts = known.pop("names", []), library.ledger.of(file.table)
    options = known | stated
    if accounts and "sheet" in known and options["sheet"].lower() != known["sheet"].lower():
        raise DPSQLError(
            f"The ledger of {file.path.name} is for the sheet {known['sheet']}. Use dpsql load for another."
        )
    units = {account.unit.column: "VARCHAR" for account in accounts if account.unit}  # no id can regroup the others
    kept = {name: type_ for record in library.published(file.table) for name, type_ in record.columns.items()}
    ids = frozenset(map(fold, units)) - set(map(fold, kept))
    with store.cursor() as cursor:
        target = Target(file.table.sql, file.table.name, published=units | kept | options.get("types", {}), ids=ids)
        loaded = load(cursor, [Path(os.path.relpath(file.path))], target, Options(**options | {"types": given.types}))
        cursor.execute(f"COMMENT ON TABLE {target.sql} IS '{FILE_MARK}'")
    if accounts and names and set(map(fold, names)).isdisjoint(map(fold, loaded.columns)):
        raise DPSQLError(
            f"{file.path.name} has none of the column names that it was protected with, so a row may have been taken "
            "for them. Mend its header, or give the right line with --header."
        )
    options |= {"names": list(loaded.columns)} | ({"sheet": loaded.sheet} if loaded.sheet else {})
    if options != known | {"names": names} and not store.read_only:
        store.rows(f"CREATE OR REPLACE TABLE {SIDE_LEDGER}.main.dp_file AS SELECT ? AS options", json.dumps(options))
    return loaded
