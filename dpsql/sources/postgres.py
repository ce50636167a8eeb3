"""Counting in Postgres.

Where it differs from DuckDB: / divides whole numbers; an unbounded NUMERIC may not fit a double; a float that
rounds to zero is an error; and names keep their letter case. NaN sorts last in both.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sqlglot import exp

from dpsql.axes.even import EvenFloats
from dpsql.axes.heaped import Heaped
from dpsql.axes.keys import KeyType
from dpsql.axes.types import ColumnType
from dpsql.errors import DPSQLError
from dpsql.sources.counting import GENERATED, Question, T, ValueCounting
from dpsql.sources.dialect import MOST_DRAWN
from dpsql.sources.engine import columns_of
from dpsql.sources.postgres_session import PostgresSession, Rows
from dpsql.sources.translating import Translating
from dpsql.sql.catalog import Remote
from dpsql.sql.quoting import quote_text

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
_KEY_TYPES = {"VARCHAR": "TEXT", "BOOLEAN": "BOOLEAN", "UUID": "UUID", "DATE": "DATE"}
_WHOLE_ENCODINGS = ("UTF8", "SQL_ASCII", "LATIN1", "LATIN2", "LATIN9")  # in which `utf8` can fail on no value
_RELATIONS = """
SELECT c.oid, nspname, relname, relkind,
    (SELECT min(p.relname) FROM pg_inherits JOIN pg_class p ON p.oid = inhparent WHERE inhrelid = c.oid),
    (SELECT d.oid || '.' || c.oid FROM pg_database d WHERE datname = current_database())
FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace,
    array_position(current_setting('dpsql.schemas')::name[], nspname) AS turn  -- on the login's own search path
WHERE relkind IN ('r', 'p', 'm', 'v', 'f') AND nspname <> 'pg_catalog'
    AND coalesce(lower(relname) = lower(%(name)s), true)
    AND coalesce(lower(nspname) = lower(%(schema)s), turn IS NOT NULL)
ORDER BY turn DESC"""
_CLOSED_SCHEMAS = """
SELECT min(nspname) FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
WHERE lower(relname) = lower(%s) AND NOT has_schema_privilege(n.oid, 'USAGE')"""
_OBSTACLES = """
WITH RECURSIVE named AS (
    SELECT c.* FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace WHERE nspname = %s AND relname = %s
), family AS (
    SELECT oid FROM named UNION SELECT inhrelid FROM pg_inherits JOIN family ON inhparent = family.oid
)
SELECT NOT has_schema_privilege(relnamespace, 'USAGE'), row_security_active(oid), NOT relispopulated,
    (SELECT min(relname) FROM family JOIN pg_class USING (oid) WHERE relkind = 'f'),
    (SELECT min(inhparent::regclass::text) FROM family JOIN pg_inherits ON inhrelid = family.oid
        WHERE inhparent NOT IN (TABLE family))
FROM named"""
_COLUMNS = """
WITH RECURSIVE columns AS (
    SELECT attnum, attname, attgenerated, atttypid AS type, atttypmod AS modifier FROM pg_attribute
    WHERE attrelid = %s AND attnum > 0 AND NOT attisdropped
    UNION ALL  -- down through domains
    SELECT attnum, attname, attgenerated, typbasetype, typtypmod
    FROM columns JOIN pg_type t ON t.oid = type WHERE typtype = 'd'
)
SELECT attname, typname, typtype = 'e', attgenerated = 'v', format_type(type, modifier)
FROM columns JOIN pg_type t ON t.oid = type WHERE typtype <> 'd' ORDER BY attnum"""


@dataclass(frozen=True)
class PostgresDialect(Translating):
    unbounded: Sequence[str]  # the NUMERIC columns that are read as doubles
    name = "postgres"

    def value(self, column: str) -> str:
        v = self.quoted(column)
        if column not in self.unbounded:
            return v
        huge = f"CAST(sign({v}) AS FLOAT8) * CAST('Infinity' AS FLOAT8)"  # NaN stays NaN
        cases = f"WHEN abs({v}) > 1e308 THEN {huge} WHEN abs({v}) < 1e-307 THEN 0 ELSE CAST({v} AS FLOAT8)"
        return f"CASE {cases} END"

    def ticks(self, type_: ColumnType, value: str) -> str:
        if type_.kind == "date":
            return f"({value} - DATE '1970-01-01')"
        number = f"extract(epoch FROM {value})" if type_.kind == "timestamp" else value
        return f"({number} * {type_.scale})" if type_.scale > 1 else number

    def key(self, type_: KeyType, key: str) -> str:
        if "\0" in key:
            raise DPSQLError("A key holds a NUL character, which no text in Postgres can. Take it out.")
        return f"CAST({quote_text(key)} AS {_KEY_TYPES.get(type_.sql, 'NUMERIC')})"

    def exact_text(self, value: str, enum: bool = False) -> str:
        """An enum's cast can be a user's own, so it is not used."""
        text = f"CASE WHEN {value} IS NOT NULL THEN concat({value}) END" if enum else f"CAST({value} AS TEXT)"
        return f'{text} COLLATE "C"'

    def utf8(self, exact_text: str) -> str:
        """A SQL_ASCII database holds any bytes, and would fail to convert some."""
        encoding = "CASE getdatabaseencoding() WHEN 'SQL_ASCII' THEN 'SQL_ASCII' ELSE 'UTF8' END"
        return f"convert_to({exact_text}, {encoding})"

    def draw(self, person: str, salt: int) -> str:
        return f'(hashtextextended(concat({person}) COLLATE "C", {salt}) & {MOST_DRAWN})'

    def adapt(self, node: exp.Expr) -> exp.Expr:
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
        self._name, self._server = name, PostgresSession(name, url)
        self.origin, self.address = self._server.origin, self._server.address

    def close(self) -> None:
        self._server.close()

    def tables(self) -> list[str]:
        return sorted(row[2] for row in self._relations(None, None) if row[3] in "rpm")

    def describe(self, path: Sequence[str]) -> Remote | None:
        found = self._relations(path[0] if len(path) > 1 else None, path[-1]) if len(path) <= 2 else []
        if not found and len(path) == 1 and (closed := self._server.rows(_CLOSED_SCHEMAS, [path[0]])[0][0]):
            raise self._closed(closed)  # Postgres drops such a schema from the search path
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
        rows = self._server.rows(_COLUMNS, [oid])
        columns = tuple((row[0], _type(*row[1:])) for row in rows)
        unbounded = (row[0] for row in rows if row[1] == "numeric" and (row[0], "DOUBLE") in columns)
        return Remote(self.origin, (schema, name), columns, id_, quirks=tuple(unbounded), address=self.address)

    def count(self, table: Remote, question: Question[T]) -> T:
        counted: Sequence[tuple[str, object]] = getattr(question, "columns", ())
        for _, axis in counted:
            cells = axis.shown if isinstance(axis, Heaped) else axis
            if not (isinstance(cells, EvenFloats) and cells.type.sql == "FLOAT"):
                continue
            edges = np.abs(cells.edge_values())
            if ((edges > 0) & (edges < 1e-44)).any():
                raise DPSQLError("A bin would start too close to zero for a REAL in Postgres. Give other bounds.")
        if isinstance(question, ValueCounting):
            self._require_whole_encoding()
        self._require_countable(*table.path)
        return question.read(columns_of(self._server.rows(question.sql(PostgresDialect(table.quirks), table.path))))

    def _relations(self, schema: str | None, name: str | None) -> Rows:
        rows = self._server.rows(_RELATIONS, {"schema": schema, "name": name})
        return rows if schema else list({row[2]: row for row in rows}.values())  # the first on the path comes last

    def _require_whole_encoding(self) -> None:
        if (encoding := self._server.rows("SELECT getdatabaseencoding()::text")[0][0]) not in _WHOLE_ENCODINGS:
            raise DPSQLError(
                f"{self._name} is encoded in {encoding}, where one odd value could fail a search for keys and so "
                "betray its row. Give the values that are publicly known, such as keys=>['a', 'b']."
            )

    def _require_countable(self, schema: str, name: str) -> None:
        """It asks the catalog alone, so a refusal says nothing of the rows."""
        label = f"{self._name}.{schema}.{name}"
        for closed, has_policy, unfilled, foreign, other_parent in self._server.rows(_OBSTACLES, [schema, name]):
            if closed:
                raise self._closed(schema)
            if has_policy:
                raise DPSQLError(
                    f"Row-level security applies to this user on {label}, so rows could be left out unseen. "
                    "Attach as a user with BYPASSRLS, or publish a materialized view of the rows that you mean."
                )
            if unfilled:
                raise DPSQLError(f"{label} has not been filled. Run REFRESH MATERIALIZED VIEW on it.")
            if foreign:
                raise DPSQLError(
                    f"{label} takes rows from the foreign table {foreign}, which can turn one person's row into many. "
                    "Detach that, or publish a materialized view."
                )
            if other_parent:
                raise DPSQLError(
                    f"Some rows of {label} are also those of {other_parent}, so they would be spent under two budgets. "
                    "Leave each child table one parent, with ALTER TABLE … NO INHERIT."
                )

    def _closed(self, schema: str) -> DPSQLError:
        return DPSQLError(f"The user of {self._name} may not use the schema {schema}. GRANT USAGE on it.")


def _type(name: str, enum: bool, computed: bool, shown: str) -> str:
    if computed or enum:
        return GENERATED if computed else "ENUM()"
    if (sizes := re.fullmatch(r"numeric\((\d+),(\d+)\)", shown)) and int(sizes[2]) <= int(sizes[1]) <= 38:
        return f"DECIMAL({sizes[1]},{sizes[2]})"
    return _TYPES.get(name, shown.lower())
