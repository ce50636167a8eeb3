"""dpsql.connect: a guarded connection with DuckDB's habits."""

import os
from collections.abc import Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import duckdb

from dpsql.connection import Params, open_session
from dpsql.errors import collecting_notices, notify
from dpsql.files.options import Options
from dpsql.python.cursor import Cursor
from dpsql.python.frames import Frames
from dpsql.python.passing import passing_errors
from dpsql.python.result import Result

if TYPE_CHECKING:
    from dpsql.releases.view import ReleaseView


@passing_errors
def connect(path: str | os.PathLike[str] = ":memory:", read_only: bool = False) -> "PythonConnection":
    """Open a DuckDB database, or make one. Its ledger and releases live in the same file.

    A data file, such as patients.csv, opens as a table, with its ledger in a small file beside it.
    """
    opened = open_session(os.fspath(path), read_only, Options())
    for note in opened.loaded.notes if opened.loaded else ():
        notify(note)
    return PythonConnection(opened.runner, Frames(opened.library), first=True)


class PythonConnection(Cursor):
    """Like DuckDB's, it is a cursor too, and serves one thread at a time."""

    @property
    def raw(self) -> duckdb.DuckDBPyConnection:
        """The DuckDB connection underneath: exact rows and no guard, for the curator."""
        self._unread = False
        if self._last and self._last.variables:
            self._runner.end_statement()
        if self._frames.changes != self._frames_seen:
            with suppress(duckdb.Error):  # it is closed, or its transaction has failed
                self._prepare()
        self._path_may_be_new = True
        return super().raw

    @passing_errors
    def cursor(self) -> "PythonConnection":
        """Another connection to the same database and frames, with transactions of its own."""
        return PythonConnection(self._runner.cursor(), self._frames)

    def sql(self, query: str, params: Params = None) -> Result | None:
        """Run statements at once. The last one's result, if it has one, outlasts later statements."""
        notices: list[str] = []
        try:
            with collecting_notices() as notices:
                self.execute(query, params)
        finally:
            for notice in notices:
                notify(notice)
        if self._last is None or self.description is None:
            return None
        self._last = replace(self._last, params=copy(self._last.params))
        return Result(self, self._last, notices)

    query = sql

    @passing_errors
    def register(self, name: str, frame: object) -> Self:
        """Make a copy of a pandas, Polars or Arrow frame a table, in memory. Its name keeps any budget that it had."""
        self._frames.register(name, frame, self._catalog())
        return self._after_frames_changed()

    @passing_errors
    def unregister(self, name: str) -> Self:
        """Drop a registered frame. Its account and its releases stay."""
        self._clear()
        self._frames.unregister(name)
        return self._after_frames_changed()

    def _after_frames_changed(self) -> Self:
        self._runner.forget()
        self._prepare()
        return self

    @passing_errors
    def release(
        self,
        table: str | None = None,
        column: str | Sequence[str] | None = None,
        *,
        name: str | None = None,
        key: object = None,
    ) -> "ReleaseView":
        """The release that answers queries on some columns, or the one of a given name; with `key`, a part of it."""
        if self._answer is not None or self._last is None:  # no result waits in DuckDB
            self._prepare()
        return super().release(table, column, name=name, key=key)

    def close(self) -> None:
        self._unread = False
        if self._first:
            self._frames.close()
        super().close()
