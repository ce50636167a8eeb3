"""Registered frames. Each is copied to a database of its own in memory, which joins a cursor's search path.

The copy cannot change under a call that scans it twice, and none of it reaches the file. A new database is seen even
by a transaction that has begun, as a new table in an old one would not be.
"""

import sys
import threading
import uuid
import weakref
from contextlib import suppress

import duckdb

from dpsql.errors import DPSQLError
from dpsql.releases.library import Library
from dpsql.session.runner import Runner
from dpsql.sql.catalog import FRAME_DATABASE, Catalog, Relation, describe
from dpsql.sql.quoting import fold, quote_name, quote_text


class Frames:
    """Shared by all the cursors of a connection."""

    def __init__(self, library: Library) -> None:
        self._library, self._lock = library, threading.Lock()
        self._databases: dict[str, str] = {}  # by the frame's name, folded
        self._emptied: set[str] = set()  # databases that wait to be detached
        self._on_paths: weakref.WeakKeyDictionary[Runner, set[str]] = weakref.WeakKeyDictionary()
        self._originals: list[tuple[str, weakref.ref[object]]] = []
        self.changes = 0

    def register(self, name: str, frame: object, catalog: Catalog) -> None:
        if not isinstance(name, str) or not name or "\0" in name:
            raise DPSQLError("A frame's name must be a text, as in register('patients', frame).")
        same_account = (table for table in catalog.named(name) if table.places[-1] == _as_table(name).places[-1])
        if any(not table.database.startswith(FRAME_DATABASE) for table in (*catalog.resolve([name]), *same_account)):
            raise DPSQLError(f"There is a table or view called {name} already. Drop it, or choose another name.")
        database = self._copy(name, frame)
        with self._lock:
            self._drop(name)
            self._databases[fold(name)] = database
            self.changes += 1
            self._originals = [(known, original) for known, original in self._originals if original() is not None]
            with suppress(TypeError):  # a dict of arrays, which no query finds as a variable
                self._originals.append((name, weakref.ref(frame)))

    def unregister(self, name: str) -> None:
        with self._lock:
            self._drop(name)

    def close(self) -> None:
        """Another connection to the same file would keep them in memory."""
        with self._lock, suppress(duckdb.Error):
            self._emptied.update(self._databases.values())
            self._on_paths.clear()
            self._detach_unused()

    def is_protected(self, name: str) -> bool:
        """Whether a frame of that name would be."""
        return bool(self._library.ledger.of(_as_table(name)))

    def protected_as(self, frame: object) -> str | None:
        """A protected name under which this very object was registered."""
        return next((name for name, known in self._originals if known() is frame and self.is_protected(name)), None)

    def show_to(self, runner: Runner) -> None:
        """Put them at the end of a cursor's search path, which USE may have replaced."""
        connection = runner.connection
        ((path, database, schema),) = connection.execute(
            "SELECT system.main.current_setting('search_path'), "
            "system.main.current_database(), system.main.current_schema()"
        ).fetchall()
        own = [entry for entry in path.split(",") if entry and not entry.startswith(FRAME_DATABASE)]
        own = own or [quote_name(database, schema)]
        if schema != "main" and not own[-1].endswith(".main"):  # or CREATE TABLE main.t would choose a frame's database
            own.append(quote_name(database, "main"))
        with self._lock:
            wanted = ",".join([*own, *(f"{frame}.main" for frame in self._databases.values())])
            if wanted != path:
                runner.sight.stop_sharing()
                with runner.sight.watch.harmless(connection):
                    connection.execute(f"SET search_path = {quote_text(wanted)}")
            self._on_paths[runner] = set(self._databases.values())
            self._detach_unused()

    def _drop(self, name: str) -> None:
        if database := self._databases.pop(fold(name), None):
            self._emptied.add(database)
            self.changes += 1
            with suppress(duckdb.TransactionException):  # a transaction has written to it; it goes with its database
                self._library.store.rows(f"DROP TABLE IF EXISTS {quote_name(database, 'main', name)}")

    def _detach_unused(self) -> None:
        """A database that is missing from a cursor's path would fail its queries on other tables too."""
        for database in self._emptied.difference(*self._on_paths.values()):
            self._library.store.rows(f"DETACH DATABASE IF EXISTS {database}")
            self._emptied.remove(database)

    def _copy(self, name: str, frame: object) -> str:
        """Gives the new database. Categories become text: as an ENUM, the type would show the values."""
        database = f"{FRAME_DATABASE}{uuid.uuid4().hex[:12]}"
        with self._library.store.cursor() as cursor:
            try:
                cursor.register("_dp_original", _with_intervals_as_text(frame))
            except duckdb.Error as error:
                raise self._unreadable(name, frame, error) from None
            columns = ", ".join(
                f"{quote_name(column)}{'::VARCHAR' * type_.startswith('ENUM')} AS {quote_name(column)}"
                for column, type_ in describe(cursor, "_dp_original").items()
            )
            cursor.execute(f"ATTACH ':memory:' AS {database} (READ_WRITE)")
            try:
                cursor.execute(
                    f"CREATE TABLE {quote_name(database, 'main', name)} AS SELECT {columns} FROM _dp_original"
                )
            except BaseException as error:
                cursor.execute(f"DETACH {database}")
                if isinstance(error, duckdb.Error):
                    raise self._unreadable(name, frame, error) from None
                raise
        return database

    def _unreadable(self, name: str, frame: object, error: duckdb.Error) -> DPSQLError:
        """DuckDB's words may hold a value."""
        cause = "" if self.is_protected(name) else f" DuckDB says: {str(error).splitlines()[0]}"
        return DPSQLError(
            f"This {type(frame).__name__} cannot be read as the table {name}. "
            f"Give a pandas or Polars DataFrame or an Arrow table, with one type to a column.{cause}"
        )


def _with_intervals_as_text(frame: object) -> object:
    """DuckDB cannot read the categories that pandas.cut makes."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(frame, pandas.DataFrame):
        return frame
    readable = frame.copy(deep=False)
    for place, type_ in enumerate(frame.dtypes):
        if isinstance(type_, pandas.CategoricalDtype) and isinstance(type_.categories, pandas.IntervalIndex):
            readable.isetitem(place, frame.iloc[:, place].cat.rename_categories(str))
    return readable


def _as_table(name: str) -> Relation:
    """A frame as the ledger knows it."""
    return Relation("", "main", name, "")
