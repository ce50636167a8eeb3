"""Opening a DuckDB file, and saying why it cannot be."""

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import duckdb

from dpsql.errors import DPSQLError

_WAIT_SECONDS = 5


def connect_to(path: str, read_only: bool, config: Mapping[str, Any] | None) -> duckdb.DuckDBPyConnection:
    """A program that only reads the file, as dpsql serve does to export it, is waited for."""
    give_up = time.monotonic() + _WAIT_SECONDS
    while True:
        try:
            return duckdb.connect(path, read_only=read_only, config=dict(config or {}))
        except duckdb.IOException as error:
            if "in read-only mode" not in str(error) or time.monotonic() > give_up:
                raise
        time.sleep(0.05)


@contextmanager
def opening(path: str) -> Iterator[None]:
    try:
        yield
    except duckdb.Error as error:
        text = str(error).splitlines()[0]
        if "lock" in text.lower().replace("block", ""):
            raise DPSQLError(f"{path} is locked: another program has it open. Close it there, and try again.") from None
        if "not a valid DuckDB" in text:
            raise not_a_database(path) from None
        if "different configuration" in text or "file handle conflict" in text:
            raise DPSQLError(f"{path} is already open in this program. Use that connection, or close it.") from None
        raise DPSQLError(f"{path} cannot be opened. Check the path and its permissions. DuckDB says: {text}") from None


def not_a_database(path: object) -> DPSQLError:
    return DPSQLError(f"{path} is not a DuckDB database. Open one, name a new one, or read it with dpsql load.")
