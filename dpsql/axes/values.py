"""Where a Python value lies among a type's ticks, for the values that need no help from DuckDB."""

import math
import re
from datetime import UTC, date, datetime
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.keys import KeyType
from dpsql.axes.shape import read_value
from dpsql.axes.types import ColumnType, Ticks

Position = tuple[int, int]  # the highest tick at or below a value, and the lowest at or above it
_ISO = re.compile(r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d)?")


def position(type_: ColumnType, value: object) -> Position | None:
    """As DuckDB would compare `value` with the column; None where only DuckDB can tell."""
    if type(value) is int and type_.kind in ("integer", "decimal"):
        return value * type_.scale, value * type_.scale
    if isinstance(type_, KeyType):
        return (type_.tick(value),) * 2 if isinstance(value, str) and type_.sql == "VARCHAR" else None
    if type_.temporal:
        return _moment_position(type_, value)
    if type(value) not in (int, float, Decimal):
        return None
    assert isinstance(value, int | float | Decimal)
    if type_.kind == "float":
        return _float_position(type_, value)
    if isinstance(value, float):
        value = Decimal(repr(value))
    if not Decimal(value).is_finite():
        beyond = type_.least - 1 if str(value) == "-Infinity" else type_.most + 1
        return beyond, beyond
    return _around(Fraction(value) * type_.scale)


def value_text(value: object) -> str:
    """As DuckDB would write a plain value."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def text_position(type_: ColumnType, text: str, zone: str) -> Position | None:
    """Likewise for the text of a value; None if it is not one."""
    if isinstance(type_, KeyType):
        return (type_.tick(text),) * 2 if text in type_.keys or type_.sql == "VARCHAR" else None
    if infinite := re.fullmatch(r"(?i)\s*([-+]?)inf(inity)?\s*", text):
        return (type_.least if infinite[1] == "-" else type_.most,) * 2
    value = read_value(type_, text, zone)
    if value is None or type_.kind != "float":
        return None if value is None else _around(value)
    if abs(value) > type_.limits[1]:
        return (type_.most - 2 if value > 0 else type_.least + 1,) * 2
    return (type_.float_tick(float(value)),) * 2


def _around(ticks: Fraction) -> Position:
    return math.floor(ticks), math.ceil(ticks)


def _float_position(type_: ColumnType, value: float | Decimal) -> Position | None:
    if not isinstance(value, float):  # DuckDB casts an exact number to the column's type
        if not Decimal(value).is_finite() or abs(value) > type_.limits[1]:
            return None
        tick = type_.float_tick(float(value))
        return tick, tick
    with np.errstate(over="ignore"):
        nearest = float(np.float32(value)) if type_.sql == "FLOAT" else value
    tick = type_.float_tick(nearest)
    return tick - (nearest > value), tick + (nearest < value)


def _moment_position(type_: ColumnType, value: object) -> Position | None:
    if isinstance(value, str) and _ISO.fullmatch(value):
        try:
            value = date.fromisoformat(value[:10]) if type_.kind == "date" else datetime.fromisoformat(value)
        except ValueError:
            return None
    if type(value) is date:
        value = datetime(value.year, value.month, value.day)
    if type(value) is not datetime or type_.zoned != (value.tzinfo is not None):
        return None  # the session's time zone decides
    moment = value.astimezone(UTC).replace(tzinfo=None) if type_.zoned else value
    return _around(type_.moment_ticks(moment))


def array_ticks(type_: ColumnType, values: NDArray[Any], upper: bool) -> Ticks | None:
    """The highest tick at or below each value if `upper`, else the lowest at or above. None if NumPy cannot tell."""
    kind = values.dtype.kind
    if type_.kind == "float":
        plain = type_.sql == "DOUBLE" and kind in "iuf" and not np.isnan(values).any()
        return type_.float_ticks(values.astype(float)) if plain else None
    if kind == "M" and type_.temporal and not type_.zoned and not np.isnat(values).any():
        unit = "D" if type_.kind == "date" else {1: "s", 10**3: "ms", 10**6: "us", 10**9: "ns"}[type_.scale]
        floor = values.astype(f"datetime64[{unit}]")
        return np.asarray(floor.astype(np.int64) + (0 if upper else floor < values))
    if kind not in "iuf" or type_.kind not in ("integer", "decimal"):
        return None
    if not max(-float(values.min()), float(values.max())) * type_.scale < 2**52:
        return None
    if kind != "f":
        ticks = values.astype(np.int64, copy=False)
        return ticks * type_.scale if type_.scale > 1 else ticks
    nearest = np.rint(values.astype(float) * type_.scale)
    back = nearest / type_.scale
    return np.asarray(nearest.astype(np.int64) + (-1 * (back > values) if upper else back < values))
