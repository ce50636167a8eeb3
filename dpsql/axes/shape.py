"""Reading `lo`, `hi`, `width`, `bins` and `edges`, which arrive as the text of their SQL values."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from itertools import pairwise
from typing import Any
from zoneinfo import ZoneInfo

from dpsql.axes.periods import Period
from dpsql.axes.types import ColumnType
from dpsql.axes.uneven import MOST_RUNS
from dpsql.errors import DPSQLError

MOST_BINS, MOST_COLUMNS = 2**24, 6
SHAPING = ("lo", "hi", "bins", "width", "edges")
_DAYS = {"day": 1, "week": 7}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_PERIOD = re.compile(rf"(\d+) *({'|'.join(_DAYS | _MONTHS)})s? *")
_SECONDS = {
    "microsecond": Fraction(1, 10**6),
    "millisecond": Fraction(1, 1000),
    "second": Fraction(1),
    "minute": Fraction(60),
    "hour": Fraction(3600),
    "day": Fraction(86400),
    "week": Fraction(7 * 86400),
}
_DURATION = re.compile(rf"(\d+(?:\.\d+)?) *({'|'.join(_SECONDS)})s? *|(\d+):(\d\d):(\d\d(?:\.\d+)?) *")


@dataclass(frozen=True)
class Shape:
    """What the curator fixed of an axis: in ticks, or for floats in values. Edges are always ticks."""

    lo: Fraction | None = None
    hi: Fraction | None = None
    width: Fraction | None = None
    bins: int | None = None
    edges: tuple[int, ...] = ()
    period: Period | None = None  # `width` by the calendar, which is then its mean length
    zone: str = "UTC"

    @property
    def bounded(self) -> bool:
        return bool(self.edges) or None not in (self.lo, self.hi)

    @property
    def sized(self) -> bool:
        return bool(self.width or self.bins or self.edges)


def read_shape(type_: ColumnType, given: Mapping[str, Any], zone: str) -> Shape:
    if "edges" in given:
        if others := [name for name in SHAPING if name in given and name != "edges"]:
            raise DPSQLError(f"edges fixes every bin, so {others[0]} does not apply. Leave it out.")
        return Shape(edges=_edges(type_, given["edges"], zone))
    if "width" in given and "bins" in given:
        raise DPSQLError("Give bins or width, not both: either one fixes the other.")
    lo, hi, width, bins = (str(given[name]) if name in given else None for name in ("lo", "hi", "width", "bins"))
    length, period = (None, None) if width is None else read_length(type_, width, "width", zone)
    shape = Shape(
        lo=None if lo is None else read_bound(type_, lo, "lo", zone),
        hi=None if hi is None else read_bound(type_, hi, "hi", zone),
        width=length,
        bins=None if bins is None else read_whole(bins, "bins", MOST_BINS),
        period=period,
        zone=zone,
    )
    if shape.lo is not None and shape.hi is not None:
        if shape.lo > shape.hi:
            raise DPSQLError(f"No {type_.sql} lies from lo ({lo}) to hi ({hi}). Give a lo that is below hi.")
        if shape.lo == shape.hi and type_.half_open:
            raise DPSQLError(f"lo and hi are both {lo}, which leaves no room for a bin. Give a lo that is below hi.")
    return shape


def read_length(type_: ColumnType, text: str, what: str, zone: str) -> tuple[Fraction, Period | None]:
    """A width, and the calendar period whose mean length that is, if any."""
    period = _period(text, zone) if type_.temporal else None
    return period.ticks(type_) if period else _width(type_, text, what), period


def _period(text: str, zone: str) -> Period | None:
    """None unless the text is whole days, weeks, months or years."""
    text = text.strip().lower()
    amounts = [] if _PERIOD.sub("", text) else _PERIOD.findall(text)
    months, days = (sum(int(amount) * units.get(unit, 0) for amount, unit in amounts) for units in (_MONTHS, _DAYS))
    return Period(months, days, zone) if months or days else None


def _edges(type_: ColumnType, given: object, zone: str) -> tuple[int, ...]:
    if not (isinstance(given, list) and 2 <= len(given) <= MOST_RUNS + 1 and None not in given):
        raise DPSQLError(f"edges must be a list of 2 to {MOST_RUNS + 1:,} values, such as edges=>[0, 18, 65, 120].")
    bounds = [read_bound(type_, str(edge), "an edge", zone) for edge in given]
    ticks = [type_.float_tick(float(bound)) if type_.kind == "float" else int(bound) for bound in bounds]
    for place, (low, high) in enumerate(pairwise(ticks)):
        if low >= high:
            raise DPSQLError(
                f"No {type_.sql} lies from the edge {given[place]} up to the next, {given[place + 1]}. "
                "Give edges that rise."
            )
    return tuple(ticks)


def read_whole(text: str, what: str, most: int) -> int:
    number = _number(text)
    if number is None or number.denominator != 1 or not 1 <= number <= most:
        raise DPSQLError(f"{what} must be a whole number from 1 to {most:,}, not {text}.")
    return int(number)


def _number(text: str) -> Fraction | None:
    try:
        number = Decimal(text)
    except InvalidOperation:
        return None
    return Fraction(number) if number.is_finite() and abs(number.adjusted()) < 400 else None


def _moment(type_: ColumnType, text: str, zone: str) -> Fraction | None:
    try:
        moment = datetime.fromisoformat(text.strip())
        if type_.zoned:
            moment = (moment if moment.tzinfo else moment.replace(tzinfo=ZoneInfo(zone))).astimezone(UTC)
        elif moment.tzinfo:
            moment = moment.astimezone(ZoneInfo(zone))
    except (ValueError, OverflowError):
        return None
    return type_.moment_ticks(moment.replace(tzinfo=None))


def read_value(type_: ColumnType, text: str, zone: str) -> Fraction | None:
    """Where a finite value lies: in ticks, perhaps between two, or for floats in values. None if it is no such."""
    if type_.temporal:
        return _moment(type_, text, zone)
    number = _number(text)
    return None if number is None else number * type_.scale


def read_bound(type_: ColumnType, text: str, what: str, zone: str) -> Fraction:
    bound = read_value(type_, text, zone)
    if bound is None:
        wanted = "a date or timestamp, such as '2024-03-25'" if type_.temporal else "a finite number"
        raise DPSQLError(f"The column is a {type_.sql}, so {what} must be {wanted}, not {text!r}.")
    if type_.kind != "float":
        bound = Fraction(math.floor(bound) if what == "hi" else math.ceil(bound))
    least, most = type_.limits
    if not least <= bound <= most:
        ends = [f"{end:.0e}" if type_.kind == "float" else type_.text(end) for end in (least, most)]
        raise DPSQLError(f"{what} is {text}, but the bounds of a {type_.sql} must lie from {ends[0]} to {ends[1]}.")
    return bound


def _seconds(text: str, what: str) -> Fraction:
    if _DURATION.sub("", text := text.strip().lower()):
        raise DPSQLError(
            f"{what} must be a length of time, such as INTERVAL 6 HOURS, or whole days, weeks, months or years, "
            f"such as INTERVAL 1 MONTH. {text!r} is neither."
        )
    seconds = Fraction(0)
    for amount, unit, hour, minute, second in _DURATION.findall(text):
        seconds += Fraction(amount) * _SECONDS[unit] if unit else int(hour) * 3600 + int(minute) * 60 + Fraction(second)
    return seconds


def _width(type_: ColumnType, text: str, what: str) -> Fraction:
    number = _number(text)
    if type_.kind == "timestamp":
        number = _seconds(text, what)
    elif type_.kind == "date" and number is None:
        number = _seconds(text, what) / 86400
    if number is None or number <= 0:
        raise DPSQLError(f"{what} must be a number above zero, not {text!r}.")
    width = number * type_.scale
    if type_.kind != "float" and width.denominator != 1:
        raise DPSQLError(f"{what} is {text}, which is not a whole number of the steps that a {type_.sql} takes.")
    return width
