"""What the catalog is filled from: the served tables and Postgres's types, as the small tables that rows.sql reads."""

import os
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from duckdb.sqltypes import DuckDBPyType
from psycopg.postgres import types

from dpsql.server.catalog.definitions import RELATIONS
from dpsql.server.values import oid_of
from dpsql.sql.quoting import quote_text

_SYSTEM_SCHEMAS = {"pg_catalog": 11, "public": 2200, "information_schema": 13000}
_WELL_KNOWN = {"pg_type": 1247, "pg_attribute": 1249, "pg_proc": 1255, "pg_class": 1259, "pg_namespace": 2615}
_FIRST_SYSTEM_OID = 12000
_FIRST_USER_OID = 16384
_HEADER_BYTES = 4  # which Postgres adds to a type's modifier

Row = tuple[str | int | None, ...]


@dataclass(frozen=True)
class Table:
    schema: str
    name: str
    columns: list[tuple[str, DuckDBPyType]]
    comment: str = ""


def fact_scripts(tables: Sequence[Table], database: str, user: str) -> dict[str, str]:
    """By name, the SQL that makes each small table."""
    served = {(_shown_schema(table), table.name): table for table in tables if table.schema != "_dpsql"}
    schemas = _oids((schema,) for schema, _ in served) | {(name,): oid for name, oid in _SYSTEM_SCHEMAS.items()}
    oids = _oids(served)
    relations: list[Row] = [
        (oids[schema, name], schemas[schema,], name, len(table.columns), table.comment or None)
        for (schema, name), table in served.items()
    ]
    relations += [
        (_WELL_KNOWN.get(name, oid), schemas[schema,], name, 0, None)
        for oid, (schema, name) in enumerate(RELATIONS, _FIRST_SYSTEM_OID)
    ]
    columns = [
        (oids[place], position, name, oid_of(kind), _modifier(kind))
        for place, table in served.items()
        for position, (name, kind) in enumerate(table.columns, 1)
    ]
    facts: dict[str, tuple[str, Sequence[Row]]] = {
        "_login": ("_database text, _role text, _process int4", [(database, user, os.getpid())]),
        "_schemas": ("_oid uint32, _name text", [(oid, name) for (name,), oid in schemas.items()]),
        "_relations": ("_oid uint32, _schema uint32, _name text, _width int2, _comment text", relations),
        "_columns": ("_relation uint32, _position int2, _name text, _type uint32, _modifier int4", columns),
        "_base_types": (
            "_oid uint32, _name text, _shown text, _array uint32, _delimiter text",
            [(info.oid, info.name.strip('"'), info.regtype, info.array_oid, info.delimiter) for info in types],
        ),
    }
    return {name: _script(name, *fact) for name, fact in facts.items()}


def settings_script(settings: Mapping[str, str]) -> str:
    named = [part.strip(' "') for part in settings.get("search_path", "").split(",")]
    path: list[Row] = list(enumerate(["pg_catalog", *named, "public"]))
    values: list[Row] = list({"default_table_access_method": "heap", **settings}.items())
    scripts = (
        _script("_settings", "_name text, _value text", values),
        _script("_search_path", "_rank int4, _name text", path),
    )
    return ";".join(scripts)


def _shown_schema(table: Table) -> str:
    return "public" if table.schema == "main" else table.schema


def _oids(paths: Iterable[tuple[str, ...]]) -> dict[tuple[str, ...], int]:
    """Drawn from the names, since a tool keeps an oid across connections, while tables may be added."""
    by_oid: dict[int, tuple[str, ...]] = {}
    for path in sorted(set(paths)):
        oid = _FIRST_USER_OID + zlib.crc32(repr(path).encode()) % 2**30
        while oid in by_oid:
            oid += 1
        by_oid[oid] = path
    return {path: oid for oid, path in by_oid.items()}


def _modifier(kind: DuckDBPyType) -> int:
    if kind.id != "decimal":
        return -1
    precision, scale = (int(str(value)) for _, value in kind.children)
    return (precision << 16 | scale) + _HEADER_BYTES


def _script(name: str, columns: str, rows: Sequence[Row]) -> str:
    values = ", ".join(f"({', '.join(map(_literal, row))})" for row in rows)
    return f"CREATE OR REPLACE TABLE {name} ({columns});" + (f"INSERT INTO {name} VALUES {values}" if rows else "")


def _literal(value: str | int | None) -> str:
    if value is None:
        return "NULL"
    return quote_text(value) if isinstance(value, str) else str(value)
