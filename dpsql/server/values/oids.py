"""Which Postgres type carries each of DuckDB's."""

from typing import cast

from duckdb.sqltypes import DuckDBPyType
from psycopg.postgres import types

BOOL, BYTEA, CHAR, NAME, INT8, INT2, INT4, TEXT, OID, JSON = 16, 17, 18, 19, 20, 21, 23, 25, 26, 114
FLOAT4, FLOAT8, UNKNOWN, BPCHAR, VARCHAR, DATE, TIME, TIMESTAMP = 700, 701, 705, 1042, 1043, 1082, 1083, 1114
TIMESTAMPTZ, INTERVAL, TIMETZ, NUMERIC, UUID, JSONB = 1184, 1186, 1266, 1700, 2950, 3802
TEXTS = (0, CHAR, NAME, TEXT, UNKNOWN, BPCHAR, VARCHAR)
INTEGER_LAYOUTS = {INT2: "!h", INT4: "!i", INT8: "!q", OID: "!I"}

_CARRIED = {
    BOOL: ("boolean",),
    BYTEA: ("blob", "geometry"),
    INT2: ("tinyint", "utinyint", "smallint"),
    INT4: ("usmallint", "integer"),
    INT8: ("uinteger", "bigint"),
    NUMERIC: ("ubigint", "hugeint", "uhugeint", "bignum", "decimal"),
    FLOAT4: ("float",),
    FLOAT8: ("double",),
    DATE: ("date",),
    TIME: ("time", "time_ns"),
    TIMETZ: ("time with time zone",),
    TIMESTAMP: ("timestamp", "timestamp_s", "timestamp_ms", "timestamp_ns"),
    TIMESTAMPTZ: ("timestamp with time zone", "timestamptz_ns"),
    INTERVAL: ("interval",),
    UUID: ("uuid",),
    JSON: ("struct", "tuple", "map"),
}
_OIDS = {name: oid for oid, names in _CARRIED.items() for name in names}
_SIZED = {
    1: (BOOL, CHAR),
    2: (INT2,),
    4: (INT4, OID, FLOAT4, DATE),
    8: (INT8, FLOAT8, TIME, TIMESTAMP, TIMESTAMPTZ),
    12: (TIMETZ,),
    16: (INTERVAL, UUID),
    64: (NAME,),
}
_SIZES = {oid: size for size, oids in _SIZED.items() for oid in oids}
_LISTS = ("list", "array")


def oid_of(type_: DuckDBPyType) -> int:
    """A list of lists is json, since the rows of a Postgres array must be of one length."""
    if type_.id in _LISTS:
        item = cast(DuckDBPyType, type_.children[0][1])
        if item.id == "uinteger":
            return array_of(OID)  # as in pg_catalog: asyncpg looks up every other type of array, by an oid[]
        return JSON if item.id in (*_LISTS, *_CARRIED[JSON]) else array_of(oid_of(item))
    if type_.id == "varchar" and str(type_) == "JSON":
        return JSON
    return _OIDS.get(type_.id, TEXT)


def size_of(oid: int) -> int:
    return _SIZES.get(oid, -1)


def array_of(oid: int) -> int:
    return types[oid].array_oid


def item_of(oid: int) -> int | None:
    """None for a type that is no array."""
    found = types.get(oid)
    return found.oid if oid and found and found.array_oid == oid else None


def name_of(oid: int) -> str:
    found = types.get(oid) if oid else None
    return found.name + "[]" * (found.oid != oid) if found else f"type {oid}"
