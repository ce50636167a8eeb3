"""Running SQL that holds a user's text."""

from collections.abc import Callable, Generator
from functools import partial
from types import FunctionType

from duckdb import DuckDBPyConnection

from dpsql.sql.tokens import Statement


def _call_what_is_sent() -> Generator[object, Callable[[], object], None]:
    yield (yield None)()


_bare_frame = FunctionType(_call_what_is_sent.__code__, {})  # it has no locals and no globals


def execute(connection: DuckDBPyConnection, statement: Statement) -> DuckDBPyConnection:
    """DuckDB looks for an unknown table among its caller's Python variables, so it is called from a frame with none.

    The setting that turns that search off is global, and would take DataFrames from con.raw too.
    """
    frame = _bare_frame()
    next(frame)
    frame.send(partial(connection.execute, statement.sql, statement.used_parameters()))
    return connection
