"""Loading into a database that has a ledger: which table is meant, and what may happen to it."""

from collections.abc import Sequence
from pathlib import Path

from dpsql.errors import DPSQLError
from dpsql.files.load import Loaded, Target, load
from dpsql.files.options import Options
from dpsql.releases.library import Library
from dpsql.sql.catalog import STORE_SCHEMA, Relation, describe, split_name
from dpsql.sql.quoting import fold, quote_name


def load_table(
    library: Library, paths: Sequence[Path], typed: str, options: Options, append: bool, replace: bool
) -> tuple[Relation, Loaded]:
    if library.store.read_only:
        raise DPSQLError("The database is open read-only, so nothing can be loaded. Open it for writing.")
    if (file := library.file) and library.ledger.of(file.table) and any(path.samefile(file.path) for path in paths):
        raise DPSQLError(f"{file.path.name} is protected, and a copy would not be. Use the table {file.table.name}.")
    with library.store.cursor() as cursor:
        catalog, parts = library.catalog(cursor), split_name(typed)
        existing = next(iter(catalog.resolve([typed]) or catalog.resolve(parts)), None)
        if (
            not typed.strip()
            or STORE_SCHEMA in map(fold, parts[:-1])
            or (existing and (existing.definition or existing.internal))
        ):
            raise DPSQLError(f"{typed!r} cannot be loaded into. Name a table of your own with --table.")
        if len(parts) > 1 and fold(parts[0]) in library.stand_ins.databases:
            raise DPSQLError(f"{parts[0]} is attached for publishing only. Load into a table of this database.")
        if existing and not (append or replace):
            raise DPSQLError(f"The table {existing.label} exists. Add --append or --replace, or name another table.")
        if append and not existing:
            catalog.find(typed)  # raises, with the nearest name
        schemas = {fold(name) for (name,) in cursor.execute("SELECT schema_name FROM duckdb_schemas()").fetchall()}
        if not existing and len(parts) > 1 and (len(parts) > 2 or fold(parts[0]) not in schemas):
            raise DPSQLError(f"There is no schema {'.'.join(parts[:-1])}. Create it, or name a table without a dot.")
        whole = [library.store.main, *["main", *parts][-2:]]
        target = Target(existing.sql, existing.label) if existing else Target(quote_name(*whole), typed)
        if append:
            if options.types:
                raise DPSQLError(f"{target.label} keeps its types when rows are added. Leave --types out.")
            target = Target(target.sql, target.label, describe(cursor, target.sql))
        library.ledger.follow(catalog)
        if existing and replace:  # today's numbers may all be whole
            axes = (item for record in library.published(existing) for item in record.columns.items())
            doubles = {name: "DOUBLE" for name, type_ in axes if type_ == "DOUBLE"}
            target = Target(target.sql, target.label, published=doubles)
        loaded = load(cursor, paths, target, options)
        catalog = library.catalog(cursor)
        library.ledger.tag(catalog)
        return catalog.find(typed), loaded
