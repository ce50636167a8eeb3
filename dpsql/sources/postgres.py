"""Counting in Postgres.

Where it differs from DuckDB: / divides whole numbers; an unbounded NUMERIC may not fit a double; a float that
rounds to zero is an error; and names keep their letter case. NaN sorts last in both.
"""

import re
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlglot import exp

from dpsql.axes.grid import FloatGrid
from dpsql.axes.keys import KeyType
from dpsql.axes.types import ColumnType
from dpsql.catalog import Remote
from dpsql.errors import DPSQLError
from dpsql.sources.counting import GENERATED, Counting, Dialect, counting_query
from dpsql.sources.engine import WITHHELD

try:
    import psycopg
except ImportError:
    raise DPSQLError("Postgres needs psycopg: pip install '.[postgres]' in dpsql's folder.") from None

_OLDEST = 14  # before it, extract(epoch …) was not exact
_PATIENCE = {"connect_timeout": 15, "keepalives_idle": 30, "keepalives_interval": 10, "keepalives_count": 3}
_TYPES = {
    "int2": "SMALLINT",
    "int4": "INTEGER",
    "int8": "BIGINT",
    "float4": "FLOAT",
    "float8": "DOUBLE",
    "date": "DATE",
    "timestamp": "TIMESTAMP",
    "timestamptz": "TIMESTAMP WITH TIME ZONE",
    "bool": "BOOLEAN",
    "uuid": "UUID",
    "numeric": "DOUBLE",
    **dict.fromkeys(["text", "varchar", "bpchar", "name", "citext"], "VARCHAR"),
}
_IDENTITY = """
SELECT system_identifier, current_database(), current_setting('server_version_num')::int / 10000
FROM pg_catalog.pg_control_system()"""
_RELATIONS = """
SELECT c.oid, nspname, relname, relkind,
    (SELECT min(inhparent::regclass::text) FROM pg_catalog.pg_inherits WHERE inhrelid = c.oid),
    (SELECT d.oid || '.' || c.oid FROM pg_catalog.pg_database d WHERE datname = current_database())
FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
WHERE relkind IN ('r', 'p', 'm', 'v', 'f') AND nspname <> 'pg_catalog'
    AND coalesce(lower(relname) = lower(%(name)s), true)
    AND coalesce(lower(nspname) = lower(%(schema)s), pg_catalog.pg_table_is_visible(c.oid))"""
_COLUMNS = """
WITH RECURSIVE columns AS (
    SELECT attnum, attname, attgenerated, atttypid AS type, atttypmod AS modifier FROM pg_catalog.pg_attribute
    WHERE attrelid = %s AND attnum > 0 AND NOT attisdropped
    UNION ALL  -- down through domains
    SELECT attnum, attname, attgenerated, typbasetype, typtypmod
    FROM columns JOIN pg_catalog.pg_type t ON t.oid = type WHERE typtype = 'd'
)
SELECT attname, typname, typtype = 'e', attgenerated = 'v', pg_catalog.format_type(type, modifier)
FROM columns JOIN pg_catalog.pg_type t ON t.oid = type WHERE typtype <> 'd' ORDER BY attnum"""


@dataclass(frozen=True)
class PostgresDialect(Dialect):
    unbounded: Sequence[str]  # the NUMERIC columns that are read as doubles
    name = "postgres"

    def value(self, column: str) -> exp.Expr:
        node = super().value(column)
        if column not in self.unbounded:
            return node
        v = node.sql(self.name)
        huge = f"CAST(sign({v}) AS FLOAT8) * CAST('Infinity' AS FLOAT8)"  # NaN stays NaN
        cases = f"WHEN abs({v}) > 1e308 THEN {huge} WHEN abs({v}) < 1e-307 THEN 0 ELSE CAST({v} AS FLOAT8)"
        return exp.Var(this=f"CASE {cases} END")

    def ticks(self, type_: ColumnType, value: str) -> str:
        if type_.kind == "date":
            return f"({value} - DATE '1970-01-01')"
        number = f"extract(epoch FROM {value})" if type_.kind == "timestamp" else value
        return f"({number} * {type_.scale})" if type_.scale > 1 else number

    def key_index(self, type_: KeyType, value: str) -> str:
        if any("\0" in key for key in type_.keys):
            raise DPSQLError("A key holds a NUL character, which no text in Postgres can. Take it out.")
        keys = exp.array(*map(exp.Literal.string, type_.keys)).sql(self.name)
        if type_.sql == "VARCHAR":
            return f'array_position(CAST({keys} AS TEXT[]), CAST({value} AS TEXT) COLLATE "C")'
        kind = type_.sql if type_.sql in ("BOOLEAN", "UUID", "DATE") else "NUMERIC"
        return f"array_position(CAST({keys} AS {kind}[]), CAST({value} AS {kind}))"

    def adapt(self, node: exp.Expr) -> exp.Expr:
        if isinstance(node, exp.Case) and node.find(exp.Between) and not node.find(exp.Least):  # least() hides a NULL
            within, *tails = node.args["ifs"]
            return exp.Case(ifs=tails, default=within.args["true"])  # a tenth quicker here
        if isinstance(node, exp.IntDiv) and _is_wide(node):
            return exp.Anonymous(this="div", expressions=[node.this, node.expression])
        if isinstance(node, exp.IntDiv | exp.Div):
            return exp.Div(this=node.this, expression=node.expression, typed=True)
        return super().adapt(node)


def _is_wide(node: exp.Expr) -> bool:
    return any(type_.is_type("decimal") for type_ in node.find_all(exp.DataType))


class Postgres:
    session: object = None

    def __init__(self, name: str, url: str) -> None:
        self._name, self._url, self.origin = name, url, ""
        self._lock = threading.RLock()
        self._connection: psycopg.Connection[Any] | None = None
        self._rows("SELECT 1")

    def close(self) -> None:
        with self._lock:
            if self._connection:
                self._connection.close()
            self._connection = None

    def tables(self) -> list[str]:
        return sorted(row[2] for row in self._rows(_RELATIONS, {"name": None, "schema": None}) if row[3] in "rpm")

    def describe(self, path: Sequence[str]) -> Remote | None:
        wanted = {"name": path[-1], "schema": path[0] if len(path) > 1 else None}
        found = self._rows(_RELATIONS, wanted) if len(path) <= 2 else []
        if not found:
            return None
        (oid, schema, name, kind, parent, id_), label = found[0], ".".join([self._name, *path])
        if len(found) > 1:
            raise DPSQLError(f"{label} could mean tables that differ only in letter case. Rename one of them.")
        if kind in "vf":
            raise DPSQLError(
                f"{label} is a view or a foreign table, which can turn one person's row into many. "
                "Use the table under it, or a materialized view."
            )
        if parent:
            raise DPSQLError(f"The rows of {label} are also those of {parent}, and have one budget. Publish that.")
        rows = self._rows(_COLUMNS, [oid])
        columns = tuple((row[0], _type(*row[1:])) for row in rows)
        unbounded = (row[0] for row in rows if row[1] == "numeric" and (row[0], "DOUBLE") in columns)
        return Remote(self.origin, (schema, name), columns, id_, quirks=tuple(unbounded))

    def count(self, table: Remote, counting: Counting) -> NDArray[np.int64]:
        if isinstance(cells := counting.cells, FloatGrid) and cells.type.sql == "FLOAT":
            edges = np.abs(cells.edges()[:-1])
            if ((edges > 0) & (edges < 1e-44)).any():
                raise DPSQLError("A bin would start too close to zero for a REAL in Postgres. Give other bounds.")
        rows = self._rows(counting_query(PostgresDialect(table.quirks), table.path, counting))
        return counting.spread([row[0] for row in rows], [row[1] for row in rows])

    def _rows(self, sql: str, parameters: Any = None) -> list[tuple[Any, ...]]:
        with self._lock:
            try:
                connection = self._alive()
                with connection.transaction():
                    connection.execute("SET TRANSACTION READ ONLY; SET LOCAL standard_conforming_strings = on")
                    return connection.execute(sql, parameters).fetchall()
            except (psycopg.Error, UnicodeError) as error:
                message = self._explain(error)
            except KeyboardInterrupt:  # psycopg has asked the server to cancel
                message = ""
            self.close()
        raise DPSQLError(message) if message else KeyboardInterrupt  # out here, it has no context to quote

    def _alive(self) -> "psycopg.Connection[Any]":
        if self._connection:
            try:
                self._connection.execute("")
                return self._connection
            except psycopg.OperationalError:  # the server dropped it while it was idle
                self.close()
        settings: dict[str, Any] = (
            _PATIENCE | {"application_name": "dpsql"} | psycopg.conninfo.conninfo_to_dict(self._url)
        )
        connection = psycopg.connect(**settings | {"client_encoding": "utf8"}, autocommit=True, prepare_threshold=None)
        self._connection = connection
        system, database, version = connection.execute(_IDENTITY).fetchall()[0]
        origin = f"postgres:{system}/{database}"
        if version < _OLDEST or self.origin not in ("", origin):
            self.close()
            why = (
                f"is Postgres {version}. Use {_OLDEST} or newer"
                if version < _OLDEST
                else "is another server now. Attach it"
            )
            raise DPSQLError(f"{self._name} {why}.")
        self.origin = origin
        return connection

    def _explain(self, error: Exception) -> str:
        """Postgres's own text may quote a row, and libpq's the URL."""
        name, state, text = self._name, getattr(error, "sqlstate", None) or "", str(error).lower()
        if self._connection is None:
            if isinstance(error, psycopg.ProgrammingError | UnicodeError):
                return f"The URL of {name} cannot be read. Write postgresql://user@host:port/database, with %-escapes."
            if re.search("password|authentication|pg_hba|role .* (not exist|not permitted)", text):
                return f"{name} refused the login. Check the user, the password and pg_hba.conf."
            if re.search("database .* not exist", text):
                return f"{name} has no such database. Check the last part of the URL."
            cause = "timed out" if "timeout" in text else "failed"
            return f"Connecting to {name} {cause}. Check the host, the port and TLS, and that the server is up."
        if self._connection.broken or state.startswith(("08", "57P")):
            return f"The connection to {name} was lost. Try again when the server is back."
        if state in ("57014", "55P03", "25P04"):
            return (
                f"{name} cancelled the query, or it timed out. Raise statement_timeout or lock_timeout, and try again."
            )
        if state == "42501":
            return f"{name} denied permission. The user needs SELECT on the table, and EXECUTE on pg_control_system()."
        return f"{name} could not run the query. {WITHHELD}"


def _type(name: str, enum: bool, computed: bool, shown: str) -> str:
    if computed or enum:
        return GENERATED if computed else "ENUM()"
    if (sizes := re.fullmatch(r"numeric\((\d+),(\d+)\)", shown)) and int(sizes[2]) <= int(sizes[1]) <= 38:
        return f"DECIMAL({sizes[1]},{sizes[2]})"
    return _TYPES.get(name, shown.lower())
