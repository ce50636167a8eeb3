"""A plan, and one use of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from duckdb import DuckDBPyConnection

from dpsql.releases.release import Box, Release
from dpsql.sql.running import Answer, execute
from dpsql.sql.scratch import Scratch
from dpsql.sql.tokens import Parameters, Statement


@dataclass(slots=True)
class Turn:
    connection: DuckDBPyConnection
    scratch: Scratch
    typed: str  # the statement
    parameters: Parameters
    values: Parameters  # those, and the literals that the plan reads
    check: Callable[[Statement], None] | None = None  # the guard, on a plan's first turn
    # Where the answer came from:
    releases: Sequence[Release] = ()
    box: Box | None = None  # of a plain count
    bars: Sequence[int] = ()  # the outputs whose low and high ends were added as further ones
    notices: list[str] = field(default_factory=list)
    sources: tuple[str, ...] = ()  # what answers, in releases that hold several things

    def evaluate(self, sql: str) -> list[tuple[Any, ...]]:
        """Run a query of the rewriter's own, which holds the user's expressions."""
        query = Statement(sql, self.parameters)
        if self.check:
            self.check(query)
        return execute(self.connection, query).fetchall()


class Plan(Protocol):
    """It holds no connection, so all the cursors that see one catalog can share it."""

    def run(self, turn: Turn) -> Answer | Statement | None:
        """The answer, or the statement that gives it. None if these values need another plan."""
