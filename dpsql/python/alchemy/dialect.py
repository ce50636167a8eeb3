"""SQLAlchemy's Postgres dialect, whose SQL DuckDB speaks, on connections from dpsql.connect."""

import importlib
import threading
from collections import deque
from typing import Any
from weakref import WeakSet

from sqlalchemy import URL, pool, types, util
from sqlalchemy.dialects import postgresql
from sqlalchemy.engine.default import DefaultDialect, DefaultExecutionContext

from dpsql.connection import Params, Row
from dpsql.errors import DPSQLError
from dpsql.python.alchemy.compilers import Compiler, DDLCompiler, Preparer, TypeCompiler
from dpsql.python.alchemy.reflection import Reflection
from dpsql.python.connection import PythonConnection, connect

_ADAPTED: dict[Any, Any] = {types.Interval: postgresql.INTERVAL}
_LEVELS = ("AUTOCOMMIT", "REPEATABLE READ")


class SharingCursor:
    """A cursor inside its connection's transaction. DuckDB keeps one result a connection, so it holds its own rows."""

    def __init__(self, connection: PythonConnection) -> None:
        self._connection = connection
        self._rows: deque[Row] = deque()
        self.description: list[Row] | None = None
        self.rowcount, self.arraysize = -1, 1

    def execute(self, sql: str, params: Params = None) -> None:
        self._keep(self._connection.execute(sql, params))

    def executemany(self, sql: str, rows: list[Params]) -> None:
        self._keep(self._connection.executemany(sql, rows))

    def _keep(self, result: PythonConnection) -> None:
        self.description, self.rowcount = result.description, result.rowcount
        self._rows = deque(result.fetchall() if self.description else ())

    def fetchone(self) -> Row | None:
        return self._rows.popleft() if self._rows else None

    def fetchmany(self, size: int | None = None) -> list[Row]:
        return [self._rows.popleft() for _ in range(min(self.arraysize if size is None else size, len(self._rows)))]

    def fetchall(self) -> list[Row]:
        return self.fetchmany(len(self._rows))

    def close(self) -> None:
        self._rows.clear()


class Context(DefaultExecutionContext):
    def create_default_cursor(self) -> Any:
        return SharingCursor(self._dbapi_connection.driver_connection)  # type: ignore[arg-type]


class Dialect(Reflection):
    """An engine's connections are cursors of one, so they share a database in memory, and registered frames."""

    name = driver = "dpsql"
    supports_statement_cache = True
    div_is_floordiv = False
    execution_ctx_cls = Context  # type: ignore[assignment]
    statement_compiler, ddl_compiler, type_compiler_cls, preparer = Compiler, DDLCompiler, TypeCompiler, Preparer
    colspecs = _ADAPTED
    supports_native_enum = supports_identity_columns = supports_constraint_comments = False
    supports_native_decimal = True
    _backslash_escapes = False

    def __init__(self, **options: Any) -> None:
        """A parameter keeps its number, so that an expression in GROUP BY is that of the output."""
        super().__init__(**{"paramstyle": "numeric_dollar", **options})  # type: ignore[no-untyped-call]
        self._lock = threading.RLock()
        self._first: PythonConnection | None = None
        self._open: WeakSet[PythonConnection] = WeakSet()
        self._autocommitting: WeakSet[PythonConnection] = WeakSet()

    @classmethod
    def import_dbapi(cls) -> Any:
        return importlib.import_module("dpsql")

    @classmethod
    def get_pool_class(cls, url: URL) -> type[pool.Pool]:
        return pool.QueuePool

    def create_connect_args(self, url: URL) -> Any:
        if url.host or url.username or url.port:
            raise DPSQLError(
                "The URL names a host. Write dpsql:///file, with three slashes, or four before a whole path."
            )
        if unknown := sorted(url.query.keys() - {"read_only"}):
            raise DPSQLError(f"The URL has the option {unknown[0]!r}. The only one is read_only=true.")
        try:
            read_only = util.asbool(url.query.get("read_only", False))
        except ValueError:
            raise DPSQLError("The URL's read_only must be true or false.") from None
        return [url.database or ":memory:"], {"read_only": read_only}

    def connect(self, *args: Any, **options: Any) -> Any:
        with self._lock:
            self._first = self._first or connect(*args, **options)
            self._open.add(connection := self._first.cursor())
            return connection

    def do_close(self, dbapi_connection: Any) -> None:
        """The file is let go with the last connection, as at engine.dispose()."""
        with self._lock:
            dbapi_connection.close()
            self._open.discard(dbapi_connection)
            if self._first and not self._open:
                self._first.close()
                self._first = None

    def initialize(self, connection: Any) -> None:
        DefaultDialect.initialize(self, connection)

    def _get_server_version_info(self, connection: Any) -> tuple[int, ...]:
        """The Postgres whose SQL the compilers write."""
        return (16,)

    def do_begin(self, dbapi_connection: Any) -> None:
        if dbapi_connection.driver_connection not in self._autocommitting:
            dbapi_connection.begin()

    def do_savepoint(self, connection: Any, name: str) -> None:
        raise DPSQLError("DuckDB has no savepoints. Use one transaction, without begin_nested.")

    def get_isolation_level_values(self, dbapi_connection: Any) -> Any:
        return _LEVELS

    def get_isolation_level(self, dbapi_connection: Any) -> Any:
        return _LEVELS[1]

    def set_isolation_level(self, dbapi_connection: Any, level: str) -> None:
        connection = getattr(dbapi_connection, "driver_connection", dbapi_connection)
        if level == "AUTOCOMMIT":
            self._autocommitting.add(connection)
        else:
            self._autocommitting.discard(connection)
