"""A value of each type, to stand for a parameter while a query is bound."""

import uuid
from collections.abc import Mapping
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import duckdb
from duckdb import sqltypes

from dpsql.server.values import encoder, oids
from dpsql.sql.quoting import quote_text
from dpsql.sql.tokens import Statement

Known = Mapping[int, int]  # oids, by the parameter's number
_WIDE = (oids.INT8, oids.OID)
_TEXT = "day"  # a part of a date, a pattern and a format too
_SAMPLES: dict[int, object] = {
    oids.BOOL: True,
    oids.BYTEA: b"",
    oids.INT2: 1,
    oids.INT4: 1,
    oids.INT8: 1,
    oids.OID: 1,
    oids.FLOAT4: 0.5,
    oids.FLOAT8: 0.5,
    oids.NUMERIC: Decimal("0.5"),
    oids.DATE: date(2000, 1, 1),
    oids.TIME: time(),
    oids.TIMETZ: time(tzinfo=UTC),
    oids.TIMESTAMP: datetime(2000, 1, 1),
    oids.TIMESTAMPTZ: datetime(2000, 1, 1, tzinfo=UTC),
    oids.INTERVAL: timedelta(1),
    oids.UUID: uuid.UUID(int=0),
}


def value_of(oid: int) -> object:
    """None for the oid 0."""
    if item := oids.item_of(oid):
        return [value_of(item)]
    if oid in _WIDE:
        return duckdb.Value(1, sqltypes.BIGINT)
    return _SAMPLES.get(oid, _TEXT) if oid else None


def sql_of(oid: int) -> str:
    if item := oids.item_of(oid):
        return f"[{sql_of(item)}]"
    if oid not in _SAMPLES:
        return quote_text(_TEXT) if oid else "NULL"
    text = encoder(oid, False, "UTC")(_SAMPLES[oid]).decode()
    return f"CAST({quote_text(text)} AS {oids.name_of(oids.INT8 if oid in _WIDE else oid)})"


def narrowed(known: Known) -> dict[int, int]:
    """DuckDB takes a small int8 as an INTEGER, which more functions accept."""
    return {number: oids.INT4 if oid in _WIDE else oid for number, oid in known.items()}


def mildest(known: Known) -> dict[int, int]:
    """With NULL for each text, since a function may want some other word."""
    return {number: 0 if value_of(oid) is _TEXT else oid for number, oid in narrowed(known).items()}


def spelt_out(query: Statement, known: Known, instead: Mapping[int, str] | None = None) -> Statement:
    """A plan is given only for a query with its values in it. A parameter of no known type is NULL."""
    tokens, spelt = query.tokens, {number: sql_of(oid) for number, oid in known.items()} | dict(instead or {})
    places = (i for i in range(len(tokens) - 1) if tokens[i].text == "$" and tokens[i + 1].text.isdecimal())
    return query.spliced((i, i + 2, f" {spelt.get(int(tokens[i + 1].text[:10]), 'NULL')} ") for i in places)
