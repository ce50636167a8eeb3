"""Where a Python value lies among a type's ticks, for the values that need no help from DuckDB."""

import math
import re
from datetime import UTC, date, datetime
from decimal import Decimal
from fractions import Fraction

import numpy as np

from dpsql.axes.keys import KeyType
from dpsql.axes.types import ColumnType

Position = tuple[int, int]  # the highest tick at or below a value, and the lowest at or above it
_ISO = re.compile(r"\d{4}-\d\d-\d\d( \d\d:\d\d:\d\d)?")


def position(type_: ColumnType, value: object) -> Position | None:
    """As DuckDB would compare `value` with the column; None where only DuckDB can tell."""
    if isinstance(type_, KeyType):
        return (type_.tick(value),) * 2 if isinstance(value, str) and type_.sql == "VARCHAR" else None
    if type_.temporal:
        return _moment_position(type_, value)
    if type(value) is int and type_.kind != "float":
        return value * type_.scale, value * type_.scale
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
