"""SQL values as numbers to compute with, and numbers as text that DuckDB casts back."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any

from dpsql.axes.types import EPOCH

Number = int | float | Fraction
_MICROSECOND = timedelta(microseconds=1)
_EXACT = Context(prec=80)


@dataclass(frozen=True)
class Scale:
    numbers: Callable[[Sequence[Any]], Sequence[Number]]
    text: Callable[[Number], str]
    unit: int = 1  # the number that stands for 1
    whole: bool = True  # the numbers are Python's integers
    discrete: bool = False  # only the order of the numbers has a meaning
    truncates: bool = False  # how DuckDB rounds a quantile that lies between two values


def scale_of(values: Sequence[Any], ranked: bool) -> Scale:
    """`ranked` says that the values are in order, and that only their order is needed."""
    sample = values[0]
    if isinstance(sample, float):
        return PLAIN
    if isinstance(sample, int) and not (ranked and isinstance(sample, bool)):
        return Scale(lambda some: some, _number_text)
    if isinstance(sample, Decimal):
        return _decimal_scale(-int(sample.as_tuple().exponent))
    if isinstance(sample, date):
        return _moment_scale(isinstance(sample, datetime) and sample.tzinfo is not None)
    if isinstance(sample, timedelta):
        return Scale(lambda some: [value // _MICROSECOND for value in some], _duration_text)
    if isinstance(sample, time) and sample.tzinfo is None:
        return Scale(lambda some: [(datetime.combine(EPOCH, one) - EPOCH) // _MICROSECOND for one in some], _time_text)
    return _rank_scale(values)


def _number_text(number: Number) -> str:
    return str(number) if isinstance(number, int) else repr(float(number))


PLAIN = Scale(lambda some: some, _number_text, whole=False)


def _decimal_scale(digits: int) -> Scale:
    def text(number: Number) -> str:
        if isinstance(number, int):
            return format(Decimal(number).scaleb(-digits, _EXACT), "f")
        return repr(float(number / 10**digits))

    return Scale(lambda some: [int(value.scaleb(digits, _EXACT)) for value in some], text, 10**digits, truncates=True)


def _moment_scale(zoned: bool) -> Scale:
    origin = EPOCH.replace(tzinfo=UTC) if zoned else EPOCH
    earliest, latest = ((moment - EPOCH) // _MICROSECOND for moment in (datetime.min, datetime.max))

    def numbers(some: Sequence[Any]) -> list[int]:
        moments = (value if isinstance(value, datetime) else datetime.combine(value, time()) for value in some)
        return [(moment - origin) // _MICROSECOND for moment in moments]

    def text(number: Number) -> str:
        return str(origin + min(max(math.floor(number + Fraction(1, 2)), earliest), latest) * _MICROSECOND)

    return Scale(numbers, text)


def _duration_text(number: Number) -> str:
    days, rest = divmod(abs(round(number)), 86400 * 10**6)
    sign = "-" * (number < 0)
    return f"{sign}{days} days {sign}{rest} microseconds"


def _time_text(number: Number) -> str:
    return str((EPOCH + math.floor(number + Fraction(1, 2)) * _MICROSECOND).time())


def _rank_scale(values: Sequence[Any]) -> Scale:
    distinct = {text: rank for rank, text in enumerate(dict.fromkeys(map(_plain_text, values)))}
    texts = list(distinct)
    return Scale(
        lambda some: [distinct.get(_plain_text(value), 0) for value in some],
        lambda number: texts[round(number)],
        discrete=True,
    )


def _plain_text(value: object) -> str:
    if isinstance(value, bytes):
        return "".join(f"\\x{byte:02X}" for byte in value)
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_item_text(key)}: {_item_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        items = ", ".join(map(_item_text, value))
        return f"[{items}]" if isinstance(value, list) else f"({items})"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _item_text(value: object) -> str:
    """Inside a list or a struct."""
    if value is None:
        return "NULL"
    if isinstance(value, dict | list | tuple):
        return _plain_text(value)
    return "'" + _plain_text(value).replace("\\", "\\\\").replace("'", "\\'") + "'"
