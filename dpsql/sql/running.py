"""Running SQL that holds a user's text."""

import builtins
from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial
from types import FunctionType
from typing import Any

from duckdb import DuckDBPyConnection

from dpsql.sql.tokens import Statement


@dataclass(slots=True)
class Answer:
    """A result that was made in memory. Otherwise the result waits in the DuckDB connection."""

    columns: list[tuple[str, str]]  # names and types
    rows: list[tuple[Any, ...]]


def _call_what_is_sent() -> Generator[object, Callable[[], object], None]:
    yield (yield None)()


class _NoVariables(dict[str, object]):
    def __missing__(self, name: str) -> object:
        """An import inside DuckDB needs the built-ins. Its search for a table does not come here."""
        return {"__builtins__": builtins}[name]


_bare_frame = FunctionType(_call_what_is_sent.__code__, _NoVariables())


def execute(connection: DuckDBPyConnection, statement: Statement) -> DuckDBPyConnection:
    """DuckDB looks for an unknown table among its caller's Python variables, so it is called from a frame with none.

    The setting that turns that search off is global, and would take DataFrames from con.raw too.
    """
    frame = _bare_frame()
    next(frame)
    frame.send(partial(connection.execute, statement.sql, statement.used_parameters()))
    return connection
