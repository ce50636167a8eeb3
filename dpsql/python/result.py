"""What con.sql gives: a result that outlasts later statements."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import Any

import duckdb

from dpsql.connection import Row
from dpsql.errors import collecting_notices
from dpsql.python.columnar import Columnar
from dpsql.python.cursor import Cursor, Ran
from dpsql.python.display import MOST_ROWS, Display
from dpsql.python.passing import passing_errors
from dpsql.session.estimates import rows_with_bars


class Result(Columnar):
    """As with DuckDB's relations, a query runs again whenever it is read, and so meets the guard again.

    A statement that changes something runs once, and its rows are kept.
    """

    def __init__(self, cursor: Cursor, ran: Ran, notices: Sequence[str]) -> None:
        self._cursor, self._ran, self._notices = cursor, ran, notices
        self.description = cursor.description or []
        self._kept = None if ran.only_reads else cursor.fetchall()
        self._rest: deque[Row] | None = None  # once fetchone or fetchmany has begun

    @property
    def columns(self) -> list[str]:
        return [column[0] for column in self.description]

    @property
    def types(self) -> list[Any]:
        return [column[1] for column in self.description]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), len(self.description)

    def __len__(self) -> int:
        if self._kept is not None:
            return len(self._kept)
        cursor = self._started()
        return sum(map(len, iter(lambda: cursor.fetchmany(4096), [])))

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows())

    def fetchone(self) -> Row | None:
        return next(iter(self.fetchmany(1)), None)

    def fetchmany(self, size: int = 1) -> list[Row]:
        if self._rest is None:
            self._rest = deque(self._rows())
        return [self._rest.popleft() for _ in range(min(size, len(self._rest)))]

    def fetchall(self) -> list[Row]:
        """All the rows, or those that fetchone and fetchmany have left."""
        return self._rows() if self._rest is None else self.fetchmany(len(self._rest))

    def show(self, max_rows: int = MOST_ROWS) -> None:
        print(self._display(max_rows).text())

    def __repr__(self) -> str:
        return self._display(MOST_ROWS).text()

    def _repr_html_(self) -> str:
        return self._display(MOST_ROWS).html()

    def _rows(self) -> list[Row]:
        return self._started().fetchall() if self._kept is None else list(self._kept)

    def _started(self) -> Cursor:
        """The first reading takes the run that con.sql made, if no statement has come between."""
        if not self._cursor._is_unread(self._ran):
            self._cursor._repeat(self._ran)
        return self._cursor

    def _waiting(self) -> duckdb.DuckDBPyConnection:
        if self._kept is None:
            return self._started()._waiting()
        return self._cursor._holding(self.description, self._kept)

    @passing_errors
    def _display(self, most: int) -> Display:
        if self._kept is not None:
            return Display(self.columns, self._kept[:most], len(self._kept) > most, self._notices)
        cursor, runner = self._cursor, self._cursor._runner
        with collecting_notices() as notices, runner.adding_bars(True):
            cursor._repeat(self._ran)
            names = [column[0] for column in cursor.description or ()]
            rows = list(rows_with_bars(runner.turn, cursor.fetchmany(most + 1)))
        del names[len(names) - 2 * len(runner.turn.bars) :]
        cursor._clear()  # the ends of the bars must not be left to fetch
        return Display(names, rows[:most], len(rows) > most, notices)
