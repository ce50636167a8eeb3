"""Dates and times as Postgres counts them: days or microseconds from 2000, far past the years that Python has.

DuckDB hands over such a far value as text, and infinity as the very object date.max or datetime.max. A real
9999-12-31 is equal to that object, and is another one.
"""

import re
from datetime import UTC, date, datetime, time, timedelta, tzinfo

SECOND = 10**6
DAY = 86_400 * SECOND
MICROSECOND = timedelta(microseconds=1)
EPOCH = datetime(2000, 1, 1)
ENDLESS_DAYS = {2**31 - 1: "infinity", -(2**31): "-infinity"}
ENDLESS_MICROS = {2**63 - 1: "infinity", -(2**63): "-infinity"}

_CYCLE = 146_097  # days in 400 years, after which the calendar repeats
_DATE = r"(?P<year>\d{4,7})-(?P<month>\d\d)-(?P<day>\d\d)(?P<bc> \(BC\))?"
_CLOCK = r"(?P<clock>\d\d:\d\d:\d\d)(?:\.(?P<fraction>\d{1,6}))?(?P<offset>[-+]\d\d(?::\d\d){0,2})?"
_MOMENT, _TIME = re.compile(f"{_DATE}(?: {_CLOCK})?"), re.compile(_CLOCK)


def days_of(value: object) -> int:
    if value is date.min or value is date.max:
        return max(ENDLESS_DAYS) if value is date.max else min(ENDLESS_DAYS)
    days, rest = divmod(micros_of(value, None), DAY)
    if rest:
        raise ValueError("it has a time of day")
    return days


def micros_of(value: object, zone: tzinfo | None) -> int:
    """With a zone, of an instant; without, of what a clock shows."""
    if isinstance(value, str):
        return _far_micros(value)
    if not isinstance(value, date):
        raise ValueError("it is no date")
    if any(value is end for end in (datetime.max, date.max, datetime.min, date.min)):
        return max(ENDLESS_MICROS) if value.year > 1 else min(ENDLESS_MICROS)
    moment = value if isinstance(value, datetime) else datetime.combine(value, time())
    if moment.tzinfo and not zone:
        raise ValueError("it has a time zone")
    offset = moment.replace(tzinfo=moment.tzinfo or zone).utcoffset() or timedelta()
    return (moment.replace(tzinfo=None) - EPOCH - offset) // MICROSECOND


def clock_of(value: object) -> tuple[int, int | None]:
    """Microseconds from midnight, and seconds east of UTC."""
    found = _TIME.fullmatch(value.isoformat() if isinstance(value, time) else str(value))
    if not found:
        raise ValueError("it is no time")
    return _clock(found)


def _far_micros(text: str) -> int:
    if not (found := _MOMENT.fullmatch(text)):
        raise ValueError("it is no date")
    year = 1 - int(found["year"]) if found["bc"] else int(found["year"])
    cycles, year = divmod(year - EPOCH.year, 400)
    days = (datetime(EPOCH.year + year, int(found["month"]), int(found["day"])) - EPOCH).days + cycles * _CYCLE
    micros, offset = _clock(found) if found["clock"] else (0, 0)
    return days * DAY + micros - (offset or 0) * SECOND


def _clock(found: re.Match[str]) -> tuple[int, int | None]:
    micros = _seconds(found["clock"]) * SECOND + int((found["fraction"] or "").ljust(6, "0"))
    if not (offset := found["offset"]):
        return micros, None
    return micros, _seconds(offset[1:]) * (-1 if offset[0] == "-" else 1)


def _seconds(clock: str) -> int:
    return sum(int(part) * unit for part, unit in zip(clock.split(":"), (3600, 60, 1), strict=False))


def calendar_day(days: int) -> tuple[str, bool]:
    """The date, and whether it is BC."""
    cycles, days = divmod(days, _CYCLE)
    day = EPOCH + timedelta(days)
    year = day.year + 400 * cycles
    return f"{year if year > 0 else 1 - year:04}-{day.month:02}-{day.day:02}", year <= 0


def date_text(days: int) -> str:
    day, is_bc = calendar_day(days)
    return ENDLESS_DAYS.get(days) or day + " BC" * is_bc


def timestamp_text(micros: int, zone: tzinfo | None) -> str:
    if micros in ENDLESS_MICROS:
        return ENDLESS_MICROS[micros]
    offset = _offset_at(micros, zone) if zone else None
    days, clock = divmod(micros + (offset or 0) * SECOND, DAY)
    day, is_bc = calendar_day(days)
    return f"{day} {clock_text(clock, offset)}" + " BC" * is_bc


def _offset_at(micros: int, zone: tzinfo) -> int:
    """A far year has the rules of the nearest year that Python has at the same place in the cycle."""
    cycles, rest = divmod(micros, _CYCLE * DAY)
    near = EPOCH.replace(tzinfo=UTC) + timedelta(min(max(cycles, -4), 4) * _CYCLE, microseconds=rest)
    return (near.astimezone(zone).utcoffset() or timedelta()) // timedelta(seconds=1)


def clock_text(micros: int, offset: int | None = None) -> str:
    seconds, fraction = divmod(micros, SECOND)
    text = _hours_text(seconds) + f".{fraction:06}".rstrip("0").rstrip(".")
    if offset is None:
        return text
    return text + ("-" if offset < 0 else "+") + _hours_text(abs(offset)).removesuffix(":00").removesuffix(":00")


def _hours_text(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def span_of(value: object) -> tuple[int, int]:
    """Days and microseconds, of one sign."""
    if not isinstance(value, timedelta):
        raise ValueError("it is no interval")
    micros = value // MICROSECOND
    days, rest = divmod(abs(micros), DAY)
    return (-days, -rest) if micros < 0 else (days, rest)


def interval_text(days: int, micros: int) -> str:
    parts = [f"{days} day{'s' * (days != 1)}"] if days else []
    if micros or not days:
        parts.append("-" * (micros < 0) + clock_text(abs(micros)))
    return " ".join(parts)
