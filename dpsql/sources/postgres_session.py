"""A connection to Postgres on which dpsql's SQL means what it says, whatever the database or the login has set."""

import hashlib
import os
import re
import threading
from typing import Any

from dpsql.errors import DPSQLError
from dpsql.sources.postgres_errors import BAD_OPTION, POOLER_REFUSAL, explain_login, explain_query

try:
    import psycopg
except ImportError:
    raise DPSQLError("Postgres needs psycopg: pip install '.[postgres]' in dpsql's folder.") from None

Rows = list[tuple[Any, ...]]
_OLDEST = 14  # before it, extract(epoch …) was not exact
_PATIENCE = {"connect_timeout": 15, "keepalives_idle": 30, "keepalives_interval": 10, "keepalives_count": 3}
_OPTION = re.compile(r"(?<!\S)(?:-c\s*|--)([\w.-]+)=((?:\\.|[^\s\\])*)")
# All of it ends with the transaction, so that a pooler hands none of it to another client.
_BEGINNING = """
SET TRANSACTION READ ONLY;
SELECT pg_catalog.set_config('dpsql.schemas', pg_catalog.current_schemas(false)::pg_catalog.text, true);
SET LOCAL search_path = pg_catalog, pg_temp;  -- no user's function, operator or type can stand in for a built-in
SET LOCAL row_security = off;  -- a policy fails the query, where it would have hidden rows
SET LOCAL standard_conforming_strings = on"""
_IDENTITY = """
SELECT system_identifier, current_database(), current_setting('server_version_num')::int / 10000
FROM pg_control_system()"""


class PostgresSession:
    def __init__(self, name: str, url: str) -> None:
        self._name, self._url = name, url
        self.origin = self.address = ""
        self._lock = threading.RLock()
        self._connection: psycopg.Connection[Any] | None = None
        self._options: list[tuple[str, str]] = []  # those that a pooler would not take at login
        self.rows("SELECT 1")

    def close(self) -> None:
        with self._lock:
            if self._connection:
                self._connection.close()
            self._connection = None

    def rows(self, sql: str, parameters: Any = None) -> Rows:
        with self._lock:
            try:
                return self._run(self._alive(), sql, parameters)
            except (psycopg.Error, UnicodeError) as error:
                message = self._explain(error)
            except DPSQLError as error:
                message = str(error)
            except KeyboardInterrupt:  # psycopg has asked the server to cancel
                message = ""
            self.close()
        raise DPSQLError(message) if message else KeyboardInterrupt  # out here, it has no context to quote

    def _run(self, connection: "psycopg.Connection[Any]", sql: str, parameters: Any = None) -> Rows:
        with connection.transaction():
            try:
                for option in self._options:
                    connection.execute("SELECT pg_catalog.set_config(%s, %s, true)", option)
            except (psycopg.DataError, psycopg.ProgrammingError, psycopg.errors.CantChangeRuntimeParam):
                raise DPSQLError(BAD_OPTION.format(name=self._name)) from None
            connection.execute(_BEGINNING)
            return connection.execute(sql, parameters).fetchall()

    def _alive(self) -> "psycopg.Connection[Any]":
        if self._connection:
            try:
                self._connection.execute("")
                return self._connection
            except psycopg.OperationalError:  # the server dropped it while it was idle
                self.close()
        connection = self._connection = self._log_in()
        system, database, version = self._run(connection, _IDENTITY)[0]
        origin = f"postgres:{system}/{database}"
        if version < _OLDEST:
            raise DPSQLError(f"{self._name} is Postgres {version}. Use {_OLDEST} or newer.")
        if self.origin not in ("", origin):
            raise DPSQLError(f"{self._name} is another server now. Attach it.")
        self.origin = origin
        self.address = hashlib.sha256(f"{connection.info.host}:{connection.info.port}".encode()).hexdigest()[:16]
        return connection

    def _log_in(self) -> "psycopg.Connection[Any]":
        given = psycopg.conninfo.conninfo_to_dict(self._url)
        settings: dict[str, Any] = {**_PATIENCE, "application_name": "dpsql", **given, "client_encoding": "utf8"}
        try:
            return psycopg.connect(**settings, autocommit=True, prepare_threshold=None)
        except psycopg.OperationalError as error:
            if POOLER_REFUSAL not in str(error):
                raise
        options = settings.get("options", os.environ.get("PGOPTIONS", ""))
        self._options = [
            (name.replace("-", "_"), re.sub(r"\\(.)", r"\1", value)) for name, value in _OPTION.findall(options)
        ]
        settings["options"] = _OPTION.sub("", options).strip()
        return psycopg.connect(**settings, autocommit=True, prepare_threshold=None)

    def _explain(self, error: Exception) -> str:
        if self._connection is not None:
            return explain_query(self._name, error, self._connection.broken)
        if isinstance(error, psycopg.ProgrammingError | UnicodeError):
            return (
                f"The URL of {self._name} cannot be read. Write postgresql://user@host:port/database, with %-escapes."
            )
        return explain_login(self._name, error)
