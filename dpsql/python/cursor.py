"""Statements and their results as PEP 249 has them, with the caller's frames as tables."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Self

import duckdb

from dpsql.connection import Connection, Params, Row
from dpsql.errors import DPSQLError
from dpsql.python.columnar import Columnar, select_rows
from dpsql.python.frames import Frames
from dpsql.python.passing import passing_errors
from dpsql.python.variables import named_frames, to_lend
from dpsql.python.writes import insert_batches, refuse_replacing, with_types_of_pandas
from dpsql.session.runner import WRITES, Runner, calls_in
from dpsql.sql.catalog import Catalog
from dpsql.sql.running import Answer
from dpsql.sql.tokens import Statement


@dataclass(eq=False, slots=True)
class Ran:
    """A statement, with all that it takes to run it again."""

    sql: str
    params: Params
    kind: str = "SELECT"
    variables: Mapping[str, object] | None = None

    @property
    def only_reads(self) -> bool:
        return self.kind == "SELECT" and not any(call.changes for call in calls_in(Statement(self.sql, {}).numbered()))


class Cursor(Connection, Columnar):
    arraysize = 1

    def __init__(self, runner: Runner, frames: Frames, first: bool = False) -> None:
        super().__init__(runner, first)
        self._frames, self._answer = frames, Answer([], [])
        self._frames_seen, self._path_may_be_new = 0, False
        self._last: Ran | None = None
        self._unread, self._rowcount = False, -1
        self._variables: Mapping[str, object] | None = None  # in place of the caller's, while a statement is repeated

    @passing_errors
    def execute(self, sql: str, params: Params = None) -> Self:
        if not isinstance(sql, str):
            raise DPSQLError(f"The SQL must be a text, and this is of the type {type(sql).__name__}.")
        self._last, self._unread, self._rowcount = None, False, -1
        if self._frames.changes != self._frames_seen:
            with suppress(duckdb.TransactionException):  # the statement may be the ROLLBACK
                self._prepare()
        super().execute(sql, params)
        self._last = self._last or Ran(sql, params, variables={})  # by a plan that was kept
        self._unread = True
        return self

    def _run_one(self, statement: Statement, kind: str) -> Answer | None:
        runner, named, lent = self._runner, {}, {}
        if kind != "TRANSACTION":
            named = named_frames(statement) if self._variables is None else dict(self._variables)
            self._prepare()
            lent = to_lend(statement, named, lambda: runner.catalog(result_waits=False), self._frames)
        if kind == "DROP":
            refuse_replacing(statement, runner)
        self._path_may_be_new |= kind not in ("SELECT", "TRANSACTION", *WRITES)
        answer = runner.run(with_types_of_pandas(statement), kind, lent)
        self._last = Ran(statement.sql, statement.parameters, kind, lent)
        self._rowcount = self._raw.rowcount if answer is None and kind != "SELECT" else -1
        return answer

    def _prepare(self) -> None:
        """Take back the last statement's variables, and find the frames that any cursor has registered."""
        self._runner.end_statement()
        if (changes := self._frames.changes) and (changes != self._frames_seen or self._path_may_be_new):
            self._frames.show_to(self._runner)
            self._frames_seen, self._path_may_be_new = changes, False

    @passing_errors
    def _catalog(self) -> Catalog:
        """As the next statement would see it. A waiting result is dropped."""
        self._clear()
        self._prepare()
        return self._runner.catalog(result_waits=False)

    @passing_errors
    def executemany(self, sql: str, rows: Iterable[Params]) -> Self:
        """Run a statement once for each set of parameters. Writes succeed or fail together."""
        rows, kinds = list(rows), [statement.type.name for statement in self._raw.extract_statements(sql)]
        if len(kinds) != 1:
            raise DPSQLError("executemany takes one statement. Run the others with execute.")
        with self._all_or_none(wanted=kinds[0] in WRITES and len(rows) > 1):
            if len(rows) > 1 and (batches := insert_batches(Statement(sql, {}), rows[1:])):
                self.execute(sql, rows[0])  # the guard's word on one row holds for all
                for batch, values in batches:
                    self._raw.execute(batch, values)
                counts = [len(rows)]
            else:
                counts = [self.execute(sql, row).rowcount for row in rows]
        self._clear()
        self._rowcount = -1 if -1 in counts else sum(counts)
        return self

    @contextmanager
    def _all_or_none(self, wanted: bool) -> Iterator[None]:
        if not wanted or self._runner.upkeep.in_transaction():
            yield
            return
        self.begin()
        try:
            yield
        except BaseException:
            self.rollback()
            raise
        self.commit()

    def begin(self) -> Self:
        return self.execute("BEGIN")

    def commit(self) -> Self:
        return self._end("COMMIT")

    def rollback(self) -> Self:
        return self._end("ROLLBACK")

    def _end(self, how: str) -> Self:
        """Outside a transaction there is nothing to do."""
        try:
            self.execute(how)
        except duckdb.TransactionException as error:
            if "no transaction is active" not in str(error):
                raise
        return self

    @property
    def rowcount(self) -> int:
        """The rows that the last statement wrote, or -1."""
        return self._rowcount

    @property
    @passing_errors
    def description(self) -> list[Row] | None:
        """None after a statement that gives only DuckDB's own count of rows, or its word of success."""
        columns = super().description
        if columns and self._last and self._last.kind != "SELECT":
            names = [column[0] for column in columns]
            if names in (["Count"], ["Success"]) and Statement(self._last.sql, {}).find("returning") is None:
                return None
        return columns

    @passing_errors
    def fetchmany(self, size: int | None = None) -> list[Row]:
        self._unread = False
        return super().fetchmany(self.arraysize if size is None else size)

    @passing_errors
    def fetchall(self) -> list[Row]:
        self._unread = False
        return super().fetchall()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Row:
        if (row := self.fetchone()) is None:
            raise StopIteration
        return row

    def setinputsizes(self, sizes: object) -> None:
        """PEP 249 asks for it. DuckDB needs no sizes."""

    def setoutputsize(self, size: int, column: int | None = None) -> None:
        """PEP 249 asks for it. DuckDB needs no sizes."""

    def _waiting(self) -> duckdb.DuckDBPyConnection:
        self._unread = False
        return self._raw if self._answer is None else select_rows(self._raw, self.description or [], self.fetchall())

    def _holding(self, description: Sequence[Row], rows: Sequence[Row]) -> duckdb.DuckDBPyConnection:
        self._clear()
        return select_rows(self._raw, description, rows)

    def _clear(self) -> None:
        self._answer, self._last, self._unread = Answer([], []), None, False

    def _is_unread(self, ran: Ran) -> bool:
        return self._unread and self._last is ran

    def _repeat(self, ran: Ran) -> None:
        self._variables = ran.variables
        try:
            self.execute(ran.sql, ran.params)
        finally:
            self._variables = None
