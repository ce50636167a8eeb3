"""A parameter's bytes, as a value for DuckDB.

psycopg's compiled loaders trust the lengths that they read, so only its Python ones are given a client's bytes.
"""

import math
import re
import struct
import uuid
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache, partial

from psycopg.types.numeric import NumericBinaryLoader

from dpsql.server.values import arrays, oids, time_parameters
from dpsql.server.values.arrays import Decode

_TRUTHS = {
    **dict.fromkeys((b"t", b"true", b"y", b"yes", b"on", b"1"), True),
    **dict.fromkeys((b"f", b"false", b"n", b"no", b"off", b"0"), False),
}
_WIDEST = 308  # DuckDB takes a numeric of over 38 digits as a DOUBLE, which ends at this power of ten
_MOST_DIGITS = 1100  # what the smallest DOUBLE has when it is written in full
_NUMERIC_HEAD = struct.Struct("!HhHH")
_OCTAL = re.compile(rb"\\([0-3][0-7][0-7]|\\)?")


@lru_cache(maxsize=512)
def decoder(oid: int, binary: bool) -> Callable[[bytes], object]:
    """It raises ValueError for bytes that are no value of the type."""
    read = _reader(oid, binary)

    def decode(data: bytes) -> object:
        try:
            return read(data)
        except (ValueError, ArithmeticError, struct.error):
            name = "UTF-8 text" if oid in oids.TEXTS else oids.name_of(oid)
            shown = "A binary parameter" if binary else f"The parameter {data[:60].decode(errors='replace')!r}"
            raise ValueError(f"{shown} cannot be read as {name}. Check its value and its type.") from None

    return decode


def _reader(oid: int, binary: bool) -> Decode:
    if item := oids.item_of(oid):
        if binary:
            return partial(arrays.read_binary, oid=item, decode=_reader(item, binary))
        return partial(arrays.read_text, decode=_reader(item, binary))
    if oid in oids.INTEGER_LAYOUTS:
        return partial(_unpacked if binary else _integer, struct.Struct(oids.INTEGER_LAYOUTS[oid]))
    if oid in time_parameters.TYPES:
        return partial(time_parameters.read_binary if binary else time_parameters.read_text, oid)
    if oid in (*oids.TEXTS, oids.JSON):
        return bytes.decode
    return _BINARY.get(oid, _unknown) if binary else _TEXT.get(oid, bytes.decode)


def _unknown(data: bytes) -> object:
    raise ValueError("its binary format is not known")


def _unpacked(layout: struct.Struct, data: bytes) -> object:
    return layout.unpack(data)[0]


def _integer(layout: struct.Struct, data: bytes) -> object:
    return _unpacked(layout, layout.pack(int(data)))


def _truth(data: bytes) -> bool:
    if (truth := _TRUTHS.get(data.strip().lower())) is None:
        raise ValueError("it is neither true nor false")
    return truth


def _float(layout: struct.Struct, data: bytes) -> object:
    number = float(data)
    if math.isinf(number) and b"inf" not in data.lower():
        raise ValueError("it is too large")
    return _unpacked(layout, layout.pack(number))


def _numeric(number: Decimal) -> Decimal:
    if number.is_snan() or (number.is_finite() and abs(number.adjusted()) > _WIDEST):
        raise ValueError("it is out of range")
    return number


def _binary_numeric(data: bytes) -> Decimal:
    groups, weight, sign, scale = _NUMERIC_HEAD.unpack_from(data)
    digits = struct.unpack(f"!{groups}H", data[_NUMERIC_HEAD.size :])
    is_special = not groups and sign in (0xC000, 0xD000, 0xF000)
    if max(4 * groups, 4 * abs(weight), scale) > _MOST_DIGITS or max(digits, default=0) > 9999:
        raise ValueError("it is out of range")
    if sign not in (0, 0x4000) and not is_special:
        raise ValueError("its sign is wrong")
    return _numeric(NumericBinaryLoader(oids.NUMERIC).load(data))


def _bytea(data: bytes) -> bytes:
    """In the hex format, or the older one with octal escapes."""
    return bytes.fromhex(data[2:].decode()) if data.startswith(b"\\x") else _OCTAL.sub(_unescaped, data)


def _unescaped(escape: re.Match[bytes]) -> bytes:
    return b"\\" if escape[1] == b"\\" else bytes([int(escape[1] or b"", 8)])


def _jsonb(data: bytes) -> str:
    if data[:1] != b"\x01":
        raise ValueError("its version is not known")
    return data[1:].decode()


_FLOATS = {oids.FLOAT4: struct.Struct("!f"), oids.FLOAT8: struct.Struct("!d")}
_TEXT: dict[int, Decode] = {
    **{oid: partial(_float, layout) for oid, layout in _FLOATS.items()},
    oids.BOOL: _truth,
    oids.BYTEA: _bytea,
    oids.NUMERIC: lambda data: _numeric(Decimal(data.decode())),
    oids.UUID: lambda data: uuid.UUID(data.decode()),
}
_BINARY: dict[int, Decode] = {
    **{oid: partial(_unpacked, layout) for oid, layout in _FLOATS.items()},
    oids.BOOL: partial(_unpacked, struct.Struct("!?")),
    oids.BYTEA: bytes,
    oids.NUMERIC: _binary_numeric,
    oids.UUID: lambda data: uuid.UUID(bytes=data),
    oids.JSONB: _jsonb,
}
