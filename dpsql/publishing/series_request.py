"""A call of dp_series, and when two such calls mean the same series."""

from dataclasses import astuple, dataclass, replace
from datetime import datetime
from functools import cached_property

from dpsql.axes.keys import KeyType
from dpsql.axes.shape import read_value
from dpsql.axes.timeline import Every
from dpsql.histograms.batches import timeline_of
from dpsql.publishing.request import Column, Request
from dpsql.sql.quoting import fold
from dpsql.store.records import Record


@dataclass(frozen=True, kw_only=True)
class SeriesRequest(Request):
    """Its first column is the time."""

    every: Every
    since: str  # these two are read by the clocks of the series, which may not be the session's
    until: str
    zone: str
    zoneless: list[Column]  # the other columns, as if the session were in UTC

    @cached_property
    def call(self) -> dict[str, object]:
        """With neither the session's zone nor the order of keys, which a subquery may give in any."""
        time, columns = self.columns[0], [_with_sorted_keys(column) for column in self.zoneless]
        return self.spelled(columns) | {"time": [fold(time.name), time.type.sql], "every": list(astuple(self.every))}

    def is_that_of(self, record: Record) -> bool:
        """TIMESTAMPTZ '2024-01-01' is another instant in another zone, so the same clock time is the same `since`."""
        if not super().is_that_of(record):
            return False
        timeline = timeline_of(record.frames[0])
        on_the_clock = datetime.fromisoformat(self.since.strip()).replace(tzinfo=None).isoformat()
        readings = (read_value(timeline.type, text, timeline.zone) for text in (self.since, on_the_clock))
        return any(reading == timeline.first for reading in readings)


def _with_sorted_keys(column: Column) -> Column:
    if not isinstance(column.type, KeyType):
        return column
    return replace(column, type=replace(column.type, keys=tuple(sorted(column.type.keys))))
