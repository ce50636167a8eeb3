"""A release as dp_releases shows it."""

from dpsql.privacy.epsilon import plain
from dpsql.releases.library import Library
from dpsql.store.records import Record


def release_row(library: Library, record: Record) -> dict[str, object]:
    columns = list(record.columns)
    by_column = columns.pop(0) if record.kind == "by" else None
    return {
        "name": record.name,
        "table_name": library.ledger.accounts()[record.account].label,
        "column_name": ", ".join(columns),
        "method": record.method,
        "eps": plain(record.eps),
        "bins": sum(part.shown_size for part in library.parts(record)),
        "published_at": str(record.published_at),
        "retired": record.retired,
        "by_column": by_column,
        "unit": record.unit_column,
        "max_rows": record.max_rows,
    }
