"""An export: a new database that is built from releases alone, so that it can hold nothing exact."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import duckdb

from dpsql.errors import DPSQLError
from dpsql.releases.library import Library
from dpsql.releases.plain_tables import write_plain_tables
from dpsql.releases.public_tables import copy_tables, public_tables
from dpsql.releases.synthetic import Synthetic
from dpsql.sql.catalog import Catalog, Relation, Remote, split_name
from dpsql.sql.macro_files import macro_sql
from dpsql.sql.quoting import fold, quote_name, quote_text
from dpsql.store.records import Record
from dpsql.store.stand_ins import empty_view_sql

_OLDEST_DUCKDB = "v1.4.0"


def export(
    library: Library,
    out: Path,
    names: Sequence[str],
    overwrite: bool,
    tables: Sequence[str] = (),
    may_be_empty: bool = False,
) -> list[Record]:
    """Write the named releases, or all that are not retired, and some unprotected tables, whole or not at all."""
    records, public = _chosen(library, names), public_tables(library, tables)
    if not (records or may_be_empty):
        raise DPSQLError("There is no release to export. Publish one with dp_histogram.")
    with _drafted(library, out, overwrite) as draft:
        with duckdb.connect(draft, config={"storage_compatibility_version": _OLDEST_DUCKDB}) as connection:
            _write(library, records, connection)
            connection.execute("CHECKPOINT")
        copy_tables(library, public, draft)
    return records


def export_synthetic(library: Library, out: Path, names: Sequence[str], overwrite: bool) -> tuple[Record, int]:
    """Write the rows of dp_synthetic as Parquet. Gives their release and their number."""
    records = [record for record in _chosen(library, names) if names or record.kind == "table"]
    if len(records) != 1:
        remedy = "Choose one with --release." if records else "Make one with dpsql publish."
        raise DPSQLError(f"Made-up rows come from one release of a whole table, and there are {len(records)}. {remedy}")
    if out.suffix.lower() != ".parquet":
        raise DPSQLError(f"{out} must end in .parquet.")
    synthetic = Synthetic.of(library.whole(records[0]), None)
    with _drafted(library, out, overwrite) as draft, duckdb.connect() as connection:
        connection.register("_dp_arrays", synthetic.arrays())
        connection.execute(f"COPY ({synthetic.select()} FROM _dp_arrays) TO {quote_text(str(draft))} (FORMAT parquet)")
    return records[0], synthetic.rows


@contextmanager
def _drafted(library: Library, out: Path, overwrite: bool) -> Iterator[Path]:
    """A path to write to, which becomes `out` at the end."""
    own = (library.store.path, library.file.path if library.file else None)
    if out.exists() and any(out.samefile(path) for path in own if path):
        raise DPSQLError(f"{out} is the database itself. Name a new file.")
    if os.path.lexists(f"{out}.wal") or (os.path.lexists(out) and not overwrite):
        remedy = f"Remove {out}.wal first" if os.path.lexists(f"{out}.wal") else "Add --overwrite"
        raise DPSQLError(f"{out} exists. {remedy}, or name a new file.")
    try:
        with tempfile.TemporaryDirectory(dir=out.parent, prefix=".dpsql-") as folder:
            yield (draft := Path(folder) / "export.duckdb")
            if not overwrite:
                out.touch(exist_ok=False)  # fails if the name was taken meanwhile
            draft.replace(out)
    except (OSError, duckdb.IOException, duckdb.FatalException) as error:
        raise DPSQLError(f"{out} could not be written: {error}. Check the folder and the disk.") from None


def _chosen(library: Library, names: Sequence[str]) -> list[Record]:
    named = {library.releases.named(name).number for name in names}
    records = [r for r in library.releases.all().values() if (r.number in named if names else not r.retired)]
    if retired := [record.name for record in records if record.retired]:
        raise DPSQLError(f"The release {retired[0]!r} is retired, so it cannot be exported. Leave it out.")
    return records


def _write(library: Library, records: Sequence[Record], connection: duckdb.DuckDBPyConnection) -> None:
    copy = Library(connection)
    with copy.store.transaction():  # it makes the schema, should there be no release
        pass
    with library.store.cursor() as cursor:
        catalog = library.catalog(cursor)
    tables, columns = {}, {}
    accounts = dict.fromkeys(record.account for record in records)
    names = {account: _name(library, catalog, account) for account in accounts}
    databases = {fold(name[0]) for name in names.values() if len(name) > 2}
    for account, name in names.items():
        if len(name) == 2 and fold(name[0]) in databases:
            name.insert(1, "main")
        own = [pair for record in records if record.account == account for pair in record.columns.items()]
        columns[account] = dict({fold(name): (name, type_) for name, type_ in own}.values())
        tables[account] = _stand_in(name, columns[account], copy.store.home)
    if len({table.places for table in tables.values()}) < len(tables):
        raise DPSQLError("Two of the tables would have the same name in the export. Choose some with --release.")
    for number, record in enumerate(records, 1):
        table = tables[record.account]
        if record.unit:
            with copy.store.transaction():
                copy.ledger.record(
                    table, "protect", Decimal(0), {"unit": record.unit_column, "max_rows": record.max_rows}
                )
        with copy.store.transaction() as cursor:
            account = copy.ledger.record(table, "release", record.eps, {"name": record.name, "delta": record.delta})
            ties = library.whole(record).ties if record.kind == "table" else None
            histograms = [part.histogram for part in library.parts(record)]
            copy.releases.add(cursor, replace(record, number=number, account=account), histograms, ties)
    for account, table in tables.items():
        if table.remote:
            copy.stand_ins.remember(table)
        else:
            message = f"This export holds no rows of {table.label}. Open it with dpsql, or use dp_range."
            connection.execute(f"CREATE SCHEMA IF NOT EXISTS {quote_name(table.database, table.schema)}")
            connection.execute(empty_view_sql(table.sql, columns[account], message))
    write_plain_tables(copy, connection)
    connection.execute(macro_sql("export").replace("{range}", quote_text(macro_sql("export_range"))))


def _name(library: Library, catalog: Catalog, account: str) -> list[str]:
    """A table's present name, as queries give it."""
    known = library.ledger.accounts()[account]
    relations = [*catalog.relations, *([library.file.table] if library.file else [])]
    relations.sort(key=lambda table: table.label != known.label)  # a remote table may have several names
    if table := next((r for r in relations if library.ledger.of(r)[:1] == [known]), None):
        return [table.database] * bool(table.origin) + [table.schema] * (table.schema != "main") + [table.name]
    place = known.places[-1]
    return split_name(known.label) if place.origin else [place.schema, place.name]


def _stand_in(name: list[str], columns: dict[str, str], home: str) -> Relation:
    """An attached database becomes a schema. A name of three parts needs a database, as a remote table has."""
    if len(name) < 3:
        return Relation(home, name[0] if len(name) > 1 else "main", name[-1], "")
    return Relation(name[0], name[1], name[2], "export", remote=Remote("export", tuple(name), tuple(columns.items())))
