"""The time axis of a series: the periods that have been published so far."""

import itertools
import math
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction
from typing import ClassVar
from zoneinfo import ZoneInfo

from dpsql.axes.axis import Stored
from dpsql.axes.periods import Period
from dpsql.axes.types import ColumnType, known_type
from dpsql.axes.uneven import MOST_RUNS, Uneven
from dpsql.errors import DPSQLError

MOST_AT_ONCE = 100_000


@dataclass(frozen=True)
class Timeline(Uneven):
    """Its edges are stored, so that no change of zone, or of a zone's rules, can make two periods overlap."""

    zone: str  # that of the series' first call, for good
    counts_tails: ClassVar[bool] = False

    def terms(self) -> Stored:
        return super().terms() | {"zone": self.zone}

    def local_text(self, tick: int) -> str:
        """By the series' own clocks."""
        text = self.type.text(tick)
        if self.type.zoned:
            text = str(datetime.fromisoformat(text).astimezone(ZoneInfo(self.zone)).replace(tzinfo=None))
        return text.removesuffix(" 00:00:00")

    @property
    def covered(self) -> str:
        zone = f" ({self.zone})" * self.type.zoned
        return f"from {self.local_text(self.first)} to just before {self.local_text(self.last + 1)}{zone}"

    def next_periods(self, every: "Every", until: Fraction) -> "Timeline":
        """Those that follow its own, and end no later than `until`. There may be none."""
        ticks = [self.ticks[-1]]
        for number in itertools.count(len(self.ticks)):
            end = every.after(self, number)
            if end is None or end > until or len(ticks) > MOST_AT_ONCE + 1:
                break
            if end > ticks[-1]:  # a zone may skip a whole day
                ticks.append(end)
        periods = Timeline(self.type, tuple(ticks), self.zone)
        if periods.bins > MOST_AT_ONCE or len(periods.runs) > MOST_RUNS:
            raise DPSQLError(
                "Too many periods have ended to count in one call. "
                "Give an earlier until first, a later since, or a longer every."
            )
        return periods

    def followed_by(self, periods: "Timeline") -> "Timeline":
        return Timeline(self.type, self.ticks + periods.ticks[1:], self.zone)


@dataclass(frozen=True)
class Every:
    """The length of a period: by the calendar, or else a number of ticks."""

    months: int
    days: int
    ticks: int  # on average

    @staticmethod
    def of(type_: ColumnType, width: Fraction, period: Period | None) -> "Every":
        """Days in which no clock changes are a number of ticks, however they were written."""
        if period and (period.months or type_.zoned):
            return Every(period.months, period.days, math.ceil(width))
        return Every(0, 0, int(width))

    def after(self, timeline: Timeline, periods: int) -> int | None:
        """Counted from the start, so that a short month does not shorten those after it."""
        if self.months or self.days:
            return Period(self.months, self.days, timeline.zone).after(timeline.type, timeline.first, periods)
        return timeline.first + periods * self.ticks


def restore(stored: Stored) -> Timeline:
    return Timeline(known_type(stored["type"]), tuple(stored["ticks"]), stored["zone"])
