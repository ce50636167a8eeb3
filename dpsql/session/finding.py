"""The release that `con.release` names."""

from collections.abc import Sequence

from dpsql.errors import DPSQLError, did_you_mean
from dpsql.session.runner import Runner
from dpsql.sql.catalog import Catalog, split_name
from dpsql.sql.quoting import fold
from dpsql.store.records import Record


def find_release(
    runner: Runner, catalog: Catalog, table: str | None, columns: Sequence[str] | None, name: str | None, keyed: bool
) -> Record:
    library = runner.library
    if name is not None and table is None and columns is None:
        return library.releases.named(name)
    if table is None or not columns:
        raise DPSQLError("Name a release by its table and column, as release('patients', 'age'), or by name=.")
    known = catalog.resolve(path := split_name(table))
    relation = (not known and runner.attachments.fetch(path, catalog)) or catalog.find(table)
    wanted, listed = set(map(fold, columns)), ", ".join(columns)
    if name is not None:
        record = library.releases.named(name)
        if record not in library.published(relation) or not wanted <= set(map(fold, record.columns)):
            raise DPSQLError(f"The release {name!r} is not of {table}.{listed}. Give name= alone.")
        return record
    records = library.answering(relation)
    if able := [record for record in records if _counts(record, wanted)]:
        return min(able, key=lambda record: ((record.kind == "by") != keyed, min(len(f.axes) for f in record.frames)))
    hint = did_you_mean(listed, (column for record in records for column in record.columns)) * (len(wanted) == 1)
    raise DPSQLError(f"{relation.label}.{listed} has no release.{hint or ' Publish one with dp_histogram.'}")


def _counts(record: Record, wanted: set[str]) -> bool:
    """The key of dp_histogram_by is not a column to count."""
    columns = list(map(fold, record.columns))
    return wanted <= set(columns) and not (record.kind == "by" and wanted == {columns[0]})
