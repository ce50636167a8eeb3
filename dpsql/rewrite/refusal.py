"""Saying no, with what can be asked instead."""

from collections.abc import Sequence

from dpsql.axes.types import column_type
from dpsql.catalog import Relation
from dpsql.errors import DPSQLError
from dpsql.quoting import quote_text, readable_name, typed_label
from dpsql.releases.library import Library


class Unanswerable(Exception):
    """A part of a query that no release answers. The rewriter turns it into a refusal that names the table."""

    def __init__(self, reason: str, columns: Sequence[tuple[str, str]] = ()) -> None:
        super().__init__(reason)
        self.columns = columns  # names and types: a release on these would answer it


def refusal(library: Library, table: Relation, reason: str, columns: Sequence[tuple[str, str]] = ()) -> DPSQLError:
    label, records = table.label, library.answering(table)
    if call := _call_for(label, columns):
        advice = f"A release that would cover it: FROM {call};"
    elif records:
        published = ", ".join(dict.fromkeys(record.column for record in records))
        advice = (
            f"Ask for counts on a published column ({published}), such as: "
            f"SELECT COUNT(*) FROM {typed_label(label)} WHERE {readable_name(records[0].column)} BETWEEN … AND …;"
        )
    else:
        advice = f"Publish a column, then count it: FROM dp_histogram({quote_text(label)}, 'column', eps=>0.5);"
    return DPSQLError(f"{label} is protected: {reason}.\n{advice}")


def _call_for(table: str, columns: Sequence[tuple[str, str]]) -> str | None:
    """The call that publishes some columns together, if one can."""
    ordered = [name for name, sql in columns if column_type(sql) or not sql]  # an export knows no other column's type
    keyed = [name for name, sql in columns if sql.startswith(("VARCHAR", "ENUM(", "BOOLEAN", "UUID"))]
    if len(ordered) + len(keyed) != len(columns) or len(keyed) > 1 or not 1 <= len(columns) <= 2:
        return None
    if len(columns) == 2 and not keyed:
        return None
    names = ", ".join(map(quote_text, [table, *ordered, *keyed]))
    keys = ", keys=>[…]" * any(name in keyed and sql != "BOOLEAN" for name, sql in columns)
    return f"dp_histogram{'_by' * (len(columns) == 2)}({names}{keys}, eps=>0.5)"
