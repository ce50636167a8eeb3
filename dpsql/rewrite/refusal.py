"""Saying no, with what can be asked instead."""

from collections.abc import Sequence

from dpsql.catalog import Relation
from dpsql.errors import DPSQLError
from dpsql.quoting import quote_text, readable_name
from dpsql.releases.library import Library


class Unanswerable(Exception):
    """A part of a query that no release answers. The rewriter turns it into a refusal that names the table."""

    def __init__(self, reason: str, columns: Sequence[str] = ()) -> None:
        super().__init__(reason)
        self.columns = columns  # a release on these would answer it


def refusal(library: Library, table: Relation, reason: str, columns: Sequence[str] = ()) -> DPSQLError:
    label, records = table.label, library.answering(table)
    if columns:
        advice = f"This would answer it: FROM dp_histogram({quote_text(label)}, {quote_text(columns[0])}, eps=>0.5);"
    elif records:
        published = ", ".join(dict.fromkeys(record.column for record in records))
        name = label if "." in label else readable_name(label)
        advice = (
            f"Ask for counts on a published column ({published}), such as: "
            f"SELECT COUNT(*) FROM {name} WHERE {readable_name(records[0].column)} BETWEEN … AND …;"
        )
    else:
        advice = f"Publish a column, then count it: FROM dp_histogram({quote_text(label)}, 'column', eps=>0.5);"
    return DPSQLError(f"{label} is protected: {reason}.\n{advice}")
