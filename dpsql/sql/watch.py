"""Telling when a catalog or a setting may have changed, without reading either.

DuckDB counts the statements other than SELECTs that start on a database, through any connection, cursor or relation.
Each is taken for a change, unless dpsql ran it and knows that it was none.
"""

import itertools
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from duckdb import DuckDBPyConnection

from dpsql import interrupts

_numbers = itertools.count(1)


def _started(connection: DuckDBPyConnection) -> int:
    """The count is not a public part of DuckDB. Should it go, everything looks changed: slow, but safe."""
    count = getattr(connection, "_catalog_version", None)
    return count() if count else -next(_numbers)


def is_only_thread() -> bool:
    """If so, every statement that has started has also ended. The thread that waits for Ctrl-C runs none."""
    return sum(frame.f_globals is not vars(interrupts) for frame in sys._current_frames().values()) == 1


class Watch:
    """One for a connection and its cursors."""

    _ended = 0  # moves when a change through any dpsql connection is complete

    def __init__(self) -> None:
        self._expected, self._seen = 0, 0
        self.lock = threading.RLock()  # held around a brief harmless statement, so that other threads wait it out

    def stamp(self, connection: DuckDBPyConnection) -> tuple[int, int]:
        """It is the same for as long as nothing has changed."""
        if _started(connection) != self._expected:
            with self.lock:
                if (started := _started(connection)) != self._expected:
                    self._seen, self._expected = next(_numbers), started
        return self._seen, Watch._ended

    @staticmethod
    def changed() -> None:
        Watch._ended = next(_numbers)

    @contextmanager
    def harmless(self, connection: DuckDBPyConnection, statements: int | None = 1) -> Iterator[None]:
        """Around so many statements that change nothing. If their number is not known, no other thread may run."""
        before, alone = _started(connection), statements is None and is_only_thread()
        yield
        with self.lock:
            after = _started(connection)
            if before == self._expected and (after - before == statements or (alone and is_only_thread())):
                self._expected = after
