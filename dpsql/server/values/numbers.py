"""Numbers from one type to another, unchanged or not at all, and as Postgres prints them."""

import math
import struct
from decimal import Decimal

import numpy as np

_FLOAT4 = struct.Struct("!f")


def as_integer(value: object) -> int:
    number = as_decimal(value)
    if not number.is_finite() or number != number.to_integral_value():
        raise ValueError("it is not whole")
    return int(number)


def as_decimal(value: object) -> Decimal:
    """A float is the shortest decimal that reads back as it. DuckDB hands over a BIGNUM as text."""
    if isinstance(value, float):
        return Decimal(repr(value))
    if not isinstance(value, int | Decimal | str):
        raise ValueError("it is no number")
    return Decimal(value)


def as_float8(value: object) -> float:
    if isinstance(value, float):
        return value
    exact = as_decimal(value)
    number = float(exact)
    if exact.is_finite() and exact not in (Decimal(number), as_decimal(number)):
        raise ValueError("it would be rounded")
    return number


def as_float4(value: object) -> float:
    number = as_float8(value)
    narrow: float = _FLOAT4.unpack(_FLOAT4.pack(number))[0]
    if math.isfinite(number) and number != narrow and number != float(float4_text(narrow)):
        raise ValueError("it would be rounded")
    return narrow


def float8_text(number: float) -> str:
    if 1e-4 <= abs(number) < 1e15:
        return repr(number).removesuffix(".0")
    return _float_text(np.float64(number), 15)


def float4_text(number: float) -> str:
    return _float_text(np.float32(number), 6)


def _float_text(number: np.float32 | np.float64, digits: int) -> str:
    if not math.isfinite(number):
        return str(Decimal(float(number))).replace("-NaN", "NaN")
    scientific = np.format_float_scientific(number, trim="-")
    is_plain = -4 <= int(scientific.partition("e")[2]) < digits
    return np.format_float_positional(number, trim="-") if is_plain else scientific
