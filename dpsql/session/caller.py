"""The caller's side of a dp_ call: what its names mean."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from dpsql.axes.types import public_type
from dpsql.errors import DPSQLError, did_you_mean
from dpsql.releases.library import Library
from dpsql.session.attachments import Attachments
from dpsql.sources.counting import GENERATED, Source
from dpsql.sources.engine import RemoteTable
from dpsql.sources.local import LocalTable
from dpsql.sql.catalog import Catalog, Relation, split_name
from dpsql.sql.quoting import fold

Arguments = Mapping[str, Any]  # the text of each SQL value, or lists and dicts of those; a NULL one is left out


@dataclass(frozen=True)
class Caller:
    library: Library
    catalog: Catalog
    attachments: Attachments
    _fetched: dict[str, Relation | None] = field(default_factory=dict)

    def table(self, typed: str) -> Relation:
        """One that can be protected. An engine is asked once a statement."""
        if typed not in self._fetched:
            self._fetched[typed] = self.attachments.fetch(split_name(typed), self.catalog)
        table = self._fetched[typed] or self.catalog.find(typed)
        if table.definition is not None and not table.remote:
            raise DPSQLError(
                f"{table.label} is a view, and a view can turn one person's row into many. "
                "Use the table under it, or make a table with CREATE TABLE … AS."
            )
        if table.database == "temp":
            raise DPSQLError(f"{typed} is temporary, so no ledger can follow it. Make it with CREATE TABLE.")
        if table.internal:
            raise DPSQLError(f"{typed} is one of dpsql's own tables. Name a table of your data.")
        return table

    @contextmanager
    def source(self, table: Relation) -> Iterator[Source]:
        if table.remote:
            yield RemoteTable(table.database, self.attachments.engines.get(fold(table.database)), table.remote)
        else:
            with self.library.store.lent_cursor() as cursor:
                yield LocalTable(cursor, table)

    def types(self, table: Relation) -> dict[str, str]:
        with self.source(table) as source:
            return source.columns()


def find_column(table: Relation, types: Mapping[str, str], typed: str) -> tuple[str, str]:
    """A column's name, and its public type."""
    column = next((name for name in types if fold(name) == fold(typed)), None)
    if column is None:
        hint = did_you_mean(typed, types) or f" DESCRIBE {table.label} lists them."
        raise DPSQLError(f"{table.label} has no column {typed!r}.{hint}")
    if types[column] == GENERATED:
        raise DPSQLError(
            f"{table.label}.{column} is a generated column, and its expression could fail on one row's value. "
            "Store its values in a plain column, and publish that."
        )
    return column, public_type(types[column])


def as_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)
