"""A date, time or interval that a client sent: as Python's own, or as a duckdb.Value where Python has none for it."""

import re
import struct
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from functools import cache

import duckdb
from duckdb import sqltypes

from dpsql.server.values import oids, times

TYPES = {
    oids.DATE: sqltypes.DATE,
    oids.TIME: sqltypes.TIME,
    oids.TIMETZ: sqltypes.TIME_TZ,
    oids.TIMESTAMP: sqltypes.TIMESTAMP,
    oids.TIMESTAMPTZ: sqltypes.TIMESTAMP_TZ,
    oids.INTERVAL: sqltypes.INTERVAL,
}
_LAYOUTS = {oids.DATE: "!i", oids.TIMETZ: "!qi", oids.INTERVAL: "!qii"}
_LONGEST = 200
_BC = re.compile(r"\A(\d+-\d+-\d+)(.*) BC(.*)")
_ZONE_AFTER_A_DATE = re.compile(r"\A(\d+-\d+-\d+(?: \(BC\))?) ?([-+][\d:]+)\Z")  # as JDBC writes one
_NEEDS_NO_ZONE = re.compile(r"(?i)(:[\d.]+ ?[-+][\d:]+|infinity)\Z")


def read_binary(oid: int, data: bytes) -> object:
    count, *rest = struct.unpack(_LAYOUTS.get(oid, "!q"), data)
    if oid == oids.INTERVAL:
        return _interval(count, *rest)
    if oid in (oids.TIME, oids.TIMETZ):
        if not 0 <= count <= times.DAY:
            raise ValueError("it is no time of day")
        return _parsed(oid, times.clock_text(count, -rest[0] if rest else None))
    if oid == oids.DATE:
        return _parsed(oid, times.date_text(count))
    return _parsed(oid, times.timestamp_text(count, UTC if oid == oids.TIMESTAMPTZ else None))


def _interval(micros: int, days: int, months: int) -> object:
    if not months and 0 <= micros < times.DAY:
        return timedelta(days, microseconds=micros)
    return duckdb.Value(f"{months} months {days} days {micros} microseconds", sqltypes.INTERVAL)


def read_text(oid: int, data: bytes) -> object:
    if len(data) > _LONGEST:
        raise ValueError("it is too long")
    return _parsed(oid, data.decode().strip())


def _parsed(oid: int, text: str) -> object:
    if oid == oids.INTERVAL:
        return duckdb.Value(_printed(oid, text.replace("+", "")), TYPES[oid])
    text = _ZONE_AFTER_A_DATE.sub(r"\1 00:00:00\2", _BC.sub(r"\1 (BC)\2\3", text))
    with suppress(ValueError):
        return _from_iso(oid, text)
    printed = _printed(oid, text)
    if oid == oids.TIMESTAMPTZ and not _NEEDS_NO_ZONE.search(text):
        return text  # for DuckDB to read in the session's zone, which a duckdb.Value does not know
    return duckdb.Value(printed, TYPES[oid])


def _printed(oid: int, text: str) -> str:
    try:
        return str(_parser().execute(f"SELECT $1::{TYPES[oid]}::VARCHAR", [text]).fetchall()[0][0])
    except duckdb.Error:
        raise ValueError("DuckDB cannot read it") from None


def _from_iso(oid: int, text: str) -> object:
    """As in Postgres, a type without a zone drops one. DuckDB reads an instant without one in the session's."""
    if oid == oids.DATE:
        return datetime.fromisoformat(text).date()
    value = time.fromisoformat(text) if oid in (oids.TIME, oids.TIMETZ) else datetime.fromisoformat(text)
    if oid == oids.TIMETZ and value.tzinfo:
        raise ValueError("DuckDB refuses a Python time that is west of UTC")
    return value if oid in (oids.TIMETZ, oids.TIMESTAMPTZ) else value.replace(tzinfo=None)


@cache
def _parser() -> duckdb.DuckDBPyConnection:
    connection = duckdb.connect(config={"threads": 1, "enable_external_access": False})
    return connection.execute("SET TimeZone = 'UTC'")
