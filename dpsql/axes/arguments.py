"""Reading `lo`, `hi`, `width` and `bins`, which arrive as the text of their SQL values."""

import math
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from zoneinfo import ZoneInfo

from dpsql.axes.types import ColumnType
from dpsql.errors import DPSQLError

MOST_BINS = 2**24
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
    """What the curator fixed of a grid, in the grid's units."""

    lo: Fraction | None = None
    hi: Fraction | None = None
    width: Fraction | None = None
    bins: int | None = None


def read_shape(
    type_: ColumnType, lo: str | None, hi: str | None, width: str | None, bins: str | None, zone: str
) -> Shape:
    if width is not None and bins is not None:
        raise DPSQLError("Give bins or width, not both: either one fixes the other.")
    shape = Shape(
        None if lo is None else _bound(type_, lo, "lo", zone),
        None if hi is None else _bound(type_, hi, "hi", zone),
        None if width is None else _width(type_, width),
        None if bins is None else read_whole(bins, "bins", MOST_BINS),
    )
    if shape.lo is not None and shape.hi is not None:
        if shape.lo > shape.hi:
            raise DPSQLError(f"No {type_.sql} lies from lo ({lo}) to hi ({hi}). Give a lo that is below hi.")
        if shape.lo == shape.hi and type_.half_open:
            raise DPSQLError(f"lo and hi are both {lo}, which leaves no room for a bin. Give a lo that is below hi.")
    return shape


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


def _bound(type_: ColumnType, text: str, what: str, zone: str) -> Fraction:
    if type_.temporal:
        bound, wanted = _moment(type_, text, zone), "a date or timestamp, such as '2024-03-25'"
    else:
        number = _number(text)
        bound, wanted = None if number is None else number * type_.scale, "a finite number"
    if bound is None:
        raise DPSQLError(f"The column is a {type_.sql}, so {what} must be {wanted}, not {text!r}.")
    if type_.kind != "float":
        bound = Fraction(math.ceil(bound) if what == "lo" else math.floor(bound))
    least, most = type_.limits
    if not least <= bound <= most:
        ends = [f"{end:.0e}" if type_.kind == "float" else type_.text(end) for end in (least, most)]
        raise DPSQLError(f"{what} is {text}, but the bounds of a {type_.sql} must lie from {ends[0]} to {ends[1]}.")
    return bound


def _seconds(text: str) -> Fraction:
    if _DURATION.sub("", text := text.strip().lower()):
        raise DPSQLError(
            f"width must be a fixed length of time, such as INTERVAL 7 DAYS, not {text!r}. "
            "Months and years vary in length: publish days, and GROUP BY date_trunc('month', …)."
        )
    seconds = Fraction(0)
    for amount, unit, hour, minute, second in _DURATION.findall(text):
        seconds += Fraction(amount) * _SECONDS[unit] if unit else int(hour) * 3600 + int(minute) * 60 + Fraction(second)
    return seconds


def _width(type_: ColumnType, text: str) -> Fraction:
    number = _number(text)
    if type_.kind == "timestamp":
        number = _seconds(text)
    elif type_.kind == "date" and number is None:
        number = _seconds(text) / 86400
    if number is None or number <= 0:
        raise DPSQLError(f"width must be above zero, not {text!r}.")
    width = number * type_.scale
    if type_.kind != "float" and width.denominator != 1:
        raise DPSQLError(f"width is {text}, which is not a whole number of the steps that a {type_.sql} takes.")
    return width
