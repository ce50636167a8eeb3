"""A data file opened as a table. Its rows stay in memory; its ledger is a small database beside it."""

import json
import os
from dataclasses import asdict
from pathlib import Path

import duckdb

from dpsql.catalog import FILE_MARK, SIDE_LEDGER
from dpsql.errors import DPSQLError
from dpsql.files.load import Loaded, Target, load
from dpsql.files.names import ledger_path, table_name
from dpsql.files.options import Options
from dpsql.quoting import quote_text
from dpsql.releases.library import DataFile, Library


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
    known = store.rows(f"FROM {SIDE_LEDGER}.main.dp_file")[0][0] if saved else "{}"
    stated = {name: value for name, value in asdict(given).items() if value not in (None, {})}
    options = json.loads(known) | stated
    records = library.published(file.table)
    published = {name: axis.type.sql for record in records for name, axis in record.columns.items()}
    with store.cursor() as cursor:
        target = Target(file.table.sql, file.table.name, published=published)
        loaded = load(cursor, [Path(os.path.relpath(file.path))], target, Options(**options))
        cursor.execute(f"COMMENT ON TABLE {target.sql} IS '{FILE_MARK}'")
    if stated and not store.read_only:
        store.rows(f"CREATE OR REPLACE TABLE {SIDE_LEDGER}.main.dp_file AS SELECT ? AS options", json.dumps(options))
    return loaded
