"""The store's own connection: atomic writes outside the caller's transaction, and a cached view of them."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Generic, TypeVar

import duckdb

from dpsql.errors import DPSQLError
from dpsql.sql.built_ins import own_cursor
from dpsql.sql.catalog import STORE_SCHEMA
from dpsql.sql.quoting import quote_name, quote_text
from dpsql.store import format1

FORMAT = 2
T = TypeVar("T")


class Store:
    # DuckDB lets one process at a time write a file, so one lock and one counter in that process serve all files.
    writing = threading.RLock()
    generation = 0

    def __init__(self, connection: duckdb.DuckDBPyConnection, home: str | None = None) -> None:
        """`home` is the database that holds the store, if that is not the main one."""
        with connection.cursor() as fresh:  # whatever the caller has chosen with USE
            self.main: str = fresh.execute("SELECT system.main.current_database()").fetchall()[0][0]
        self._cursor = own_cursor(connection, self.main)
        self.lock = threading.RLock()
        self.home, self.path, self.read_only = self.rows(
            "SELECT database_name, path, readonly FROM duckdb_databases() "
            f"WHERE database_name = {quote_text(home or self.main)}"
        )[0]
        self.schema = quote_name(self.home, STORE_SCHEMA)
        if self.exists():
            self.version()

    def cursor(self) -> duckdb.DuckDBPyConnection:
        """A cursor outside the caller's transaction, on which no macro can replace a built-in."""
        with self.lock:
            return own_cursor(self._cursor, self.main)

    def rows(self, sql: str, *parameters: object) -> list[tuple[Any, ...]]:
        with self.lock:
            return self._cursor.execute(sql, parameters).fetchall()

    @contextmanager
    def reading(self) -> Iterator[duckdb.DuckDBPyConnection]:
        """The store's own cursor, while no write can come between two reads."""
        with self.lock:
            yield self._cursor

    def exists(self) -> bool:
        found = f"FROM duckdb_schemas() WHERE database_name = {quote_text(self.home)} AND schema_name = "
        return bool(self.rows(f"{found}'{STORE_SCHEMA}'"))

    def require_writable(self) -> None:
        if self.read_only:
            raise DPSQLError(
                f"{self.path or 'The file'} is open read-only, so nothing can be recorded. Open it for writing."
            )

    @contextmanager
    def transaction(self) -> Iterator[duckdb.DuckDBPyConnection]:
        """All of the block's writes reach the disk, or none. What it reads first, no other writer can change."""
        self.require_writable()
        with Store.writing, self.lock:
            try:
                self._cursor.execute("BEGIN")
                if not self.exists():
                    self._run_file("schema.sql", "releases.sql")
                    self._cursor.execute(f"INSERT INTO {self.schema}.dp_format VALUES ({FORMAT})")
                elif self.version() < FORMAT:
                    self._migrate()
                yield self._cursor
                self._cursor.execute("COMMIT")
            except BaseException as error:
                with suppress(duckdb.Error):
                    self._cursor.execute("ROLLBACK")
                if isinstance(error, duckdb.Error):
                    raise DPSQLError(
                        f"The ledger could not be written, so no result is shown: {error}\n"
                        "Make room or mend the cause, open the database again, and repeat the call."
                    ) from None
                raise
            finally:
                Store.generation += 1

    def _run_file(self, *names: str) -> None:
        for name in names:
            self._cursor.execute(Path(__file__).with_name(name).read_text(encoding="utf-8").format(store=self.schema))

    def _migrate(self) -> None:
        """A file keeps its format until its first write, and changes in that write's transaction."""
        self._run_file("releases.sql")
        macros = "FROM duckdb_functions() WHERE database_name = ? AND function_name = '_dp_range_in'"
        format1.migrate(self._cursor, self.schema, keep_tables=bool(self.rows(macros, self.home)))
        self._cursor.execute(f"UPDATE {self.schema}.dp_format SET version = {FORMAT}")

    def version(self) -> int:
        try:
            (version,) = self.rows(f"SELECT max(version) FROM {self.schema}.dp_format")[0]
        except duckdb.Error:
            version = None
        if version is None:
            raise DPSQLError(f"This database has a schema {STORE_SCHEMA} that dpsql did not write. Rename or drop it.")
        if version > FORMAT:
            raise DPSQLError(
                f"This database's ledger has format {version}, from a newer dpsql; this one reads up to {FORMAT}. "
                "Upgrade dpsql."
            )
        return int(version)


class Cached(Generic[T]):
    """Something read from the store, read again only after a write."""

    def __init__(self, store: Store, read: Callable[[], T]) -> None:
        self._store, self._read = store, read
        self._held: tuple[int, T] | None = None

    def __call__(self) -> T:
        held = self._held
        if held is None or held[0] != Store.generation:
            with self._store.lock:
                held = self._held = (Store.generation, self._read())
        return held[1]


def now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None, microsecond=0)
