"""The store's own connection: atomic writes outside the caller's transaction, and a cached view of them."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from datetime import UTC, datetime
from typing import Any, Generic, TypeVar

import duckdb

from dpsql.errors import DPSQLError
from dpsql.sql.built_ins import own_cursor
from dpsql.sql.catalog import STORE_SCHEMA
from dpsql.sql.parsed import run_parsed
from dpsql.sql.quoting import quote_name
from dpsql.store.formats import FORMAT, read_version, upgrade
from dpsql.store.tables import Tables

T = TypeVar("T")
_DATABASES = "SELECT database_name, path, readonly, system.main.current_database() FROM system.main.duckdb_databases()"


class Store:
    # DuckDB lets one process at a time write a file, so one lock and one counter in that process serve all files.
    writing = threading.RLock()
    generation = 0

    def __init__(self, connection: duckdb.DuckDBPyConnection, home: str | None = None) -> None:
        """`home` is the database that holds the store, if that is not the main one."""
        with connection.cursor() as fresh:  # whatever the caller has chosen with USE
            databases = run_parsed(fresh, _DATABASES).fetchall()
        self.main: str = databases[0][-1]
        self.home: str = home or self.main
        self.path, self.read_only = next(row[1:3] for row in databases if row[0] == self.home)
        self.schema = quote_name(self.home, STORE_SCHEMA)
        self.lock = threading.RLock()
        self._cursor = own_cursor(connection, self.main)
        self._spare_cursors: list[duckdb.DuckDBPyConnection] = []
        self.tables = Tables(self._cursor, self.schema)  # for the holder of `lock`
        self.caches: list[Cached[Any]] = []
        self.version = Cached(self, lambda: read_version(self.tables, self.home))
        self.version()

    def cursor(self) -> duckdb.DuckDBPyConnection:
        """A cursor outside the caller's transaction, on which no macro can replace a built-in."""
        with self.lock:
            return own_cursor(self._cursor, self.main)

    @contextmanager
    def lent_cursor(self) -> Iterator[duckdb.DuckDBPyConnection]:
        """Such a cursor, for plain queries. It serves again, unless the block fails."""
        with self.lock:
            cursor = self._spare_cursors.pop() if self._spare_cursors else self.cursor()
        try:
            yield cursor
        except BaseException:
            cursor.close()
            raise
        self._spare_cursors.append(cursor)

    def rows(self, sql: str, *parameters: object) -> list[tuple[Any, ...]]:
        with self.lock:
            return self.tables.rows(sql, *parameters)

    def require_writable(self) -> None:
        if self.read_only:
            raise DPSQLError(
                f"{self.path or 'The file'} is open read-only, so nothing can be recorded. Open it for writing."
            )

    @contextmanager
    def transaction(self) -> Iterator[Tables]:
        """All of the block's writes reach the disk, or none. What it reads first, no other writer can change.

        The block makes each change in the `draft` of a cache too, since this store does not read its own writes back.
        """
        self.require_writable()
        with Store.writing, self.lock:
            committed = False
            try:
                version = self.version()
                self.tables.run("BEGIN")
                if version < FORMAT:
                    upgrade(self.tables, self.home, version)
                    self.version.hold(FORMAT)
                yield self.tables
                self.tables.run("COMMIT")
                committed = True
            except BaseException as error:
                with suppress(duckdb.Error):
                    self.tables.roll_back()
                if isinstance(error, duckdb.Error):
                    raise DPSQLError(
                        f"The ledger could not be written, so no result is shown: {error}\n"
                        "Make room or mend the cause, open the database again, and repeat the call."
                    ) from None
                raise
            finally:
                Store.generation += 1
                for cache in self.caches:
                    cache.end_transaction(committed)


class Cached(Generic[T]):
    """Something read from the store. It is read again after another store's write, and after one that failed."""

    def __init__(self, store: Store, read: Callable[[], T]) -> None:
        self._store, self._read = store, read
        self._held: tuple[int, T] | None = None  # each with the generation that it is of, or is drafted in
        self._draft: tuple[int, T] | None = None
        store.caches.append(self)

    def __call__(self) -> T:
        held = self._held
        if held is None or held[0] != Store.generation:
            with self._store.lock:
                if (held := self._held) is None or held[0] != Store.generation:
                    held = self._held = (Store.generation, self._read())
        return held[1]

    def draft(self) -> T:
        """A shallow copy for the open transaction to change. Nobody else sees it before the commit."""
        if self._draft is None or self._draft[0] != Store.generation:
            self._draft = (Store.generation, copy(self()))
        return self._draft[1]

    def hold(self, value: T) -> None:
        """For what the open transaction itself must see."""
        self._held = (Store.generation, value)

    def end_transaction(self, committed: bool) -> None:
        for known in (self._draft, self._held):
            if committed and known and known[0] == Store.generation - 1:
                self.hold(known[1])
                break
        self._draft = None


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None, microsecond=0)
