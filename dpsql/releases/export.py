"""An export: a new database that is built from releases alone, so that it can hold nothing exact."""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import duckdb

from dpsql.catalog import STORE_SCHEMA, Catalog, Relation, split_name
from dpsql.errors import DPSQLError
from dpsql.macro_files import macro_sql
from dpsql.quoting import fold, quote_name
from dpsql.releases.library import Library
from dpsql.store.releases import Record
from dpsql.store.stand_ins import empty_view_sql


def export(library: Library, out: Path, names: Sequence[str], overwrite: bool) -> list[Record]:
    """Write the named releases, or all that are not retired. The file appears whole or not at all."""
    records = _chosen(library, names)
    own = filter(None, (library.store.path, library.file and library.file.path))
    if out.exists() and any(map(out.samefile, own)):
        raise DPSQLError(f"{out} is the database itself. Name a new file.")
    if os.path.lexists(f"{out}.wal") or (os.path.lexists(out) and not overwrite):
        remedy = f"Remove {out}.wal first" if os.path.lexists(f"{out}.wal") else "Add --overwrite"
        raise DPSQLError(f"{out} exists. {remedy}, or name a new file.")
    try:
        with tempfile.TemporaryDirectory(dir=out.parent, prefix=".dpsql-") as folder:
            draft = Path(folder) / "export.duckdb"
            with duckdb.connect(draft) as connection:
                _write(library, records, connection)
                connection.execute("CHECKPOINT")
            if not overwrite:
                out.touch(exist_ok=False)  # fails if the name was taken meanwhile
            draft.replace(out)
    except (OSError, duckdb.IOException, duckdb.FatalException) as error:
        raise DPSQLError(f"{out} could not be written: {error}. Check the folder and the disk.") from None
    return records


def _chosen(library: Library, names: Sequence[str]) -> list[Record]:
    named = {library.releases.named(name).number for name in names}
    records = [r for r in library.releases.all().values() if (r.number in named if names else not r.retired)]
    if retired := [record.name for record in records if record.retired]:
        raise DPSQLError(f"The release {retired[0]!r} is retired, so it cannot be exported. Leave it out.")
    if not records:
        raise DPSQLError("There is no release to export. Publish one with dp_histogram.")
    return records


def _write(library: Library, records: Sequence[Record], connection: duckdb.DuckDBPyConnection) -> None:
    copy = Library(connection)
    with library.store.cursor() as cursor:
        catalog = library.catalog(cursor)
    tables = {record.account: _stand_in(library, catalog, record.account, copy.store.home) for record in records}
    for number, record in enumerate(records, 1):
        if record.unit:
            with copy.store.transaction():
                settings = {"unit": record.unit_column, "max_rows": record.max_rows}
                copy.ledger.record(tables[record.account], "protect", Decimal(0), settings)
        with copy.store.transaction() as cursor:
            detail = {"name": record.name, "search": None}
            account = copy.ledger.record(tables[record.account], "release", record.eps, detail)
            copy.releases.add(cursor, replace(record, number=number, account=account), library.releases.arrays(record))
    for table in set(tables.values()):
        own = (record for record in records if tables[record.account] == table)
        columns = {fold(name): (name, axis.type.sql) for record in own for name, axis in record.columns.items()}
        message = f"This export holds no rows of {table.label}. Open it with dpsql, or use dp_range."
        connection.execute(f"CREATE SCHEMA IF NOT EXISTS {quote_name(table.database, table.schema)}")
        connection.execute(empty_view_sql(table.sql, dict(columns.values()), message))
    connection.execute(macro_sql(("dp_range", "export"), STORE_SCHEMA, temporary=False))


def _stand_in(library: Library, catalog: Catalog, account: str, home: str) -> Relation:
    """Where queries will find a table in the export: under its present name, an attached database as a schema."""
    known = library.ledger.accounts()[account]
    relations = [*catalog.relations, *([library.file.table] if library.file else [])]
    relations.sort(key=lambda table: table.label != known.label)  # a remote table may have several names
    present = (r for r in relations if account in [known.id for known in library.ledger.of(r)[:1]])
    if table := next(present, None):
        return Relation(
            home, table.database if table.origin and table.schema == "main" else table.schema, table.name, ""
        )
    place = known.places[-1]
    schema = split_name(known.label)[0] if place.origin and place.schema == "main" else place.schema
    return Relation(home, schema, place.name, "")
