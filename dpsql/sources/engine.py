"""A server or a cluster that holds tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from dpsql.errors import DPSQLError
from dpsql.sources.counting import Question, T
from dpsql.sql.catalog import Remote

WITHHELD = "Its message is withheld, as it may quote a row; the curator can find it in the engine's log."


class Engine(Protocol):
    origin: str  # the same however the engine is reached, and free of any secret
    address: str  # a digest of where it was reached, if copies of it can have the same origin
    session: object  # what holds its temporary views, if it has any

    def tables(self) -> list[str]:
        """Those that need no schema before their name."""

    def describe(self, path: Sequence[str]) -> Remote | None:
        """None if there is no such table."""

    def count(self, table: Remote, question: Question[T]) -> T: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class RemoteTable:
    name: str  # of the attachment
    engine: Engine | None
    remote: Remote

    def columns(self) -> dict[str, str]:
        return dict(self.remote.columns)

    def count(self, question: Question[T]) -> T:
        if self.engine is None or self.engine.origin != self.remote.origin:
            raise DPSQLError(
                f"{self.name} is not attached, so its rows cannot be counted. "
                f"Use con.attach({self.name!r}, …), or --attach {self.name}=URL."
            )
        return self.engine.count(self.remote, question)


def columns_of(rows: Sequence[Sequence[object]]) -> list[Sequence[object]]:
    """Two empty ones, where there is no row."""
    return list(zip(*rows, strict=True)) or [(), ()]
