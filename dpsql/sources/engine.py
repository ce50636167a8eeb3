"""A server or a cluster that holds tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from dpsql.catalog import Remote
from dpsql.errors import DPSQLError
from dpsql.sources.counting import Counting

WITHHELD = "Its message is withheld, as it may quote a row; the curator can find it in the engine's log."


class Engine(Protocol):
    origin: str  # the same however the engine is reached, and free of any secret
    address: str  # a digest of where it was reached, if copies of it can have the same origin
    session: object  # what holds its temporary views, if it has any

    def tables(self) -> list[str]:
        """Those that need no schema before their name."""

    def describe(self, path: Sequence[str]) -> Remote | None:
        """None if there is no such table."""

    def count(self, table: Remote, counting: Counting) -> NDArray[np.int64]: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class RemoteTable:
    name: str  # of the attachment
    engine: Engine | None
    remote: Remote

    def columns(self) -> dict[str, str]:
        return dict(self.remote.columns)

    def count(self, counting: Counting) -> NDArray[np.int64]:
        if self.engine is None or self.engine.origin != self.remote.origin:
            raise DPSQLError(
                f"{self.name} is not attached, so its rows cannot be counted. "
                f"Use con.attach({self.name!r}, …), or --attach {self.name}=URL."
            )
        return self.engine.count(self.remote, counting)
