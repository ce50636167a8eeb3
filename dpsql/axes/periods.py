"""Calendar periods as bins: days, weeks, months and years, by the clocks of a time zone."""

import calendar
import math
from dataclasses import dataclass
from datetime import MAXYEAR, UTC, datetime, timedelta
from fractions import Fraction
from zoneinfo import ZoneInfo

from dpsql.axes.axis import Stored
from dpsql.axes.types import EPOCH, ColumnType, known_type
from dpsql.axes.uneven import Uneven

_MONTH = Fraction(365_2425, 12 * 10_000)  # days, on average


@dataclass(frozen=True)
class Period:
    months: int
    days: int
    zone: str

    def ticks(self, type_: ColumnType) -> Fraction:
        """Its mean length."""
        return (self.months * _MONTH + self.days) * (1 if type_.kind == "date" else 86400 * type_.scale)

    def after(self, type_: ColumnType, start: int, periods: int) -> int | None:
        """The tick so many periods after another; None past the calendar's end. A short month gives its last day."""
        local = self._local(type_, start)
        year, month = divmod(local.year * 12 + local.month - 1 + periods * self.months, 12)
        if not 1 <= year <= MAXYEAR:
            return None
        day = min(local.day, calendar.monthrange(year, month + 1)[1])
        try:
            return self._tick(type_, local.replace(year, month + 1, day) + timedelta(days=periods * self.days))
        except OverflowError:
            return None

    def floor(self, type_: ColumnType, tick: int) -> int:
        """The start of the year, month, week or day that holds a tick: whichever suits the period."""
        local = self._local(type_, tick).replace(hour=0, minute=0, second=0, microsecond=0)
        if self.months:
            local = local.replace(month=local.month - (local.month - 1) % math.gcd(self.months, 12), day=1)
        elif self.days % 7 == 0:
            local -= timedelta(days=local.weekday())
        return self._tick(type_, local)

    def _local(self, type_: ColumnType, tick: int) -> datetime:
        microseconds = tick * 86400 * 10**6 if type_.kind == "date" else tick * 10**6 // type_.scale
        moment = EPOCH + timedelta(microseconds=microseconds)
        if type_.zoned and 1 < moment.year < MAXYEAR:
            return moment.replace(tzinfo=UTC).astimezone(ZoneInfo(self.zone)).replace(tzinfo=None)
        return moment

    def _tick(self, type_: ColumnType, local: datetime) -> int:
        if type_.zoned and 1 < local.year < MAXYEAR:
            local = local.replace(tzinfo=ZoneInfo(self.zone)).astimezone(UTC).replace(tzinfo=None)
        return math.floor(type_.moment_ticks(local))


@dataclass(frozen=True)
class Periods(Uneven):
    """Its edges are stored, so that new rules for a zone move no bin. The last bin ends at `hi`, inclusive."""

    period: Period

    @property
    def shown_end(self) -> int:
        return self.last

    def terms(self) -> Stored:
        return super().terms() | {"months": self.period.months, "days": self.period.days, "zone": self.period.zone}


def periods_axis(type_: ColumnType, lo: int, hi: int, period: Period) -> Periods:
    starts, periods = [lo], 1
    while (start := period.after(type_, lo, periods)) is not None and start + type_.half_open <= hi:
        if start > starts[-1]:  # a zone may skip a whole day
            starts.append(start)
        periods += 1
    return Periods(type_, (*starts, hi + 1), period)


def restore(stored: Stored) -> Periods:
    period = Period(stored["months"], stored["days"], stored["zone"])
    return Periods(known_type(stored["type"]), tuple(stored["ticks"]), period)
