"""A value that DuckDB gave, as the bytes that Postgres would send."""

import json
import struct
import uuid
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from decimal import Decimal
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from psycopg.types.numeric import DecimalBinaryDumper

from dpsql.server.values import arrays, numbers, oids, times

Encode = Callable[[object], bytes]
_OIDS_BY_CLASS = {
    bool: oids.BOOL,
    int: oids.NUMERIC,
    Decimal: oids.NUMERIC,
    float: oids.FLOAT8,
    bytes: oids.BYTEA,
    date: oids.DATE,
    timedelta: oids.INTERVAL,
    uuid.UUID: oids.UUID,
}


@lru_cache(maxsize=512)
def encoder(oid: int, binary: bool, zone: str) -> Encode:
    """For values that are not NULL. It raises ValueError for one that the type cannot hold as it is."""
    if oid in oids.INTEGER_LAYOUTS:
        return _integer_encoder(oid, binary)
    if item := oids.item_of(oid):
        return _array_encoder(item, binary, zone)
    write = _binary_writer(oid, zone) if binary else None
    print_ = _printer(oid, zone)

    def encode(value: object) -> bytes:
        try:
            return write(value) if write else print_(value).encode()
        except (ValueError, ArithmeticError, struct.error):
            raise _misfit(value, oid) from None

    return encode


def _misfit(value: object, oid: int) -> ValueError:
    return ValueError(f"The value {value!s:.60} does not fit the type {oids.name_of(oid)}. Cast the column to text.")


def _integer_encoder(oid: int, binary: bool) -> Encode:
    pack = struct.Struct(oids.INTEGER_LAYOUTS[oid]).pack

    def encode(value: object) -> bytes:
        try:
            number = value if type(value) is int else numbers.as_integer(value)
            packed = pack(number)  # which checks the range
        except (ValueError, ArithmeticError, struct.error):
            raise _misfit(value, oid) from None
        return packed if binary else b"%d" % number

    return encode


def _array_encoder(item: int, binary: bool, zone: str) -> Encode:
    encode_item = encoder(item, binary, zone)

    def encode(value: object) -> bytes:
        if not isinstance(value, list | tuple):
            raise _misfit(value, oids.array_of(item))
        items = [None if one is None else encode_item(one) for one in value]
        return arrays.write_binary(items, item) if binary else arrays.write_text(items)

    return encode


def _printer(oid: int, zone: str) -> Callable[[object], str]:
    printers: dict[int, Callable[[object], str]] = {
        oids.BOOL: lambda value: "t" if _as_bool(value) else "f",
        oids.BYTEA: lambda value: "\\x" + _as_bytes(value).hex(),
        oids.FLOAT4: lambda value: numbers.float4_text(numbers.as_float4(value)),
        oids.FLOAT8: lambda value: numbers.float8_text(numbers.as_float8(value)),
        oids.NUMERIC: lambda value: format(numbers.as_decimal(value), "f"),
        oids.DATE: lambda value: times.date_text(times.days_of(value)),
        oids.TIME: lambda value: times.clock_text(_as_time(value)),
        oids.TIMETZ: lambda value: times.clock_text(*_as_timetz(value)),
        oids.TIMESTAMP: lambda value: times.timestamp_text(times.micros_of(value, None), None),
        oids.TIMESTAMPTZ: lambda value: _instant_text(value, zone),
        oids.INTERVAL: lambda value: times.interval_text(*times.span_of(value)),
        oids.UUID: lambda value: str(_as_uuid(value)),
        oids.JSON: lambda value: value if isinstance(value, str) else _json_text(value, zone),
    }
    return printers.get(oid, lambda value: _any_text(value, zone))


def _binary_writer(oid: int, zone: str) -> Encode | None:
    """None for a type whose binary format is its text."""
    dump_numeric = DecimalBinaryDumper(Decimal).dump
    writers: dict[int, Encode] = {
        oids.BOOL: lambda value: bytes([_as_bool(value)]),
        oids.BYTEA: _as_bytes,
        oids.FLOAT4: lambda value: struct.pack("!f", numbers.as_float4(value)),
        oids.FLOAT8: lambda value: struct.pack("!d", numbers.as_float8(value)),
        oids.NUMERIC: lambda value: bytes(dump_numeric(numbers.as_decimal(value)) or b""),
        oids.DATE: lambda value: struct.pack("!i", times.days_of(value)),
        oids.TIME: lambda value: struct.pack("!q", _as_time(value)),
        oids.TIMETZ: _timetz_bytes,
        oids.TIMESTAMP: lambda value: struct.pack("!q", times.micros_of(value, None)),
        oids.TIMESTAMPTZ: lambda value: struct.pack("!q", times.micros_of(value, _zone_named(zone))),
        oids.INTERVAL: lambda value: struct.pack("!qii", *reversed(times.span_of(value)), 0),
        oids.UUID: lambda value: _as_uuid(value).bytes,
    }
    return writers.get(oid)


@lru_cache(maxsize=64)
def _zone_named(name: str) -> tzinfo:
    """A zone that only DuckDB knows shows the same instant in UTC."""
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        return UTC


def _instant_text(value: object, zone: str) -> str:
    return times.timestamp_text(times.micros_of(value, _zone_named(zone)), _zone_named(zone))


def _as_bool(value: object) -> bool:
    if value not in (False, True):
        raise ValueError("it is neither true nor false")
    return bool(value)


def _as_bytes(value: object) -> bytes:
    if not isinstance(value, bytes | str):
        raise ValueError("it is no string")
    return value if isinstance(value, bytes) else value.encode()


def _as_uuid(value: object) -> uuid.UUID:
    return value if isinstance(value, uuid.UUID) else uuid.UUID(str(value))


def _as_time(value: object) -> int:
    micros, offset = times.clock_of(value)
    if offset is not None:
        raise ValueError("it has a time zone")
    return micros


def _as_timetz(value: object) -> tuple[int, int]:
    micros, offset = times.clock_of(value)
    if offset is None:
        raise ValueError("it has no time zone")
    return micros, offset


def _timetz_bytes(value: object) -> bytes:
    micros, offset = _as_timetz(value)
    return struct.pack("!qi", micros, -offset)


def _any_text(value: object, zone: str) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, list | tuple | dict):
        return _json_text(value, zone)
    if isinstance(value, time):
        return times.clock_text(*times.clock_of(value))
    if isinstance(value, datetime):
        return encoder(oids.TIMESTAMPTZ if value.tzinfo else oids.TIMESTAMP, False, zone)(value).decode()
    oid = _OIDS_BY_CLASS.get(type(value))
    return encoder(oid, False, zone)(value).decode() if oid else str(value)


def _json_text(value: object, zone: str) -> str:
    """json.dumps cannot write a Decimal with all its digits."""
    if isinstance(value, dict):
        pairs = ((_json_text(_any_text(key, zone), zone), _json_text(one, zone)) for key, one in value.items())
        return "{" + ",".join(f"{key}:{one}" for key, one in pairs) + "}"
    if isinstance(value, list | tuple):
        return "[" + ",".join(_json_text(one, zone) for one in value) + "]"
    if value is None or isinstance(value, bool):
        return json.dumps(value)
    is_number = isinstance(value, int | float | Decimal) and Decimal(value).is_finite()
    return _any_text(value, zone) if is_number else json.dumps(_any_text(value, zone), ensure_ascii=False)
