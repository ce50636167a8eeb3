"""A release in memory, and counts on it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dpsql.axes.keys import KeyType
from dpsql.axes.ranges import Ranges
from dpsql.errors import DPSQLError
from dpsql.histograms import lookups
from dpsql.histograms.histogram import Frame, Histogram
from dpsql.histograms.pieces import Pieces
from dpsql.histograms.slices import Wanted
from dpsql.releases.notices import Notices
from dpsql.store.records import Record

Box = Sequence[Ranges | None]  # for each axis, the values to count; None for all
FROM_MODEL = "its model"  # as a reading's source


@dataclass(frozen=True)
class Reading:
    """A release as one query sees it."""

    pieces: Pieces
    notices: list[str]
    source: str = ""  # what answers, where the release holds several things


class Release:
    """Some columns of a release, and the histogram that holds them."""

    has_bins = True

    def __init__(self, record: Record, frame: Frame, load: Callable[[], Histogram]) -> None:
        self.record, self.frame, self._load = record, frame, load
        self._notices: dict[int, Notices] = {}

    @cached_property
    def histogram(self) -> Histogram:
        return self._load()

    def columns_beyond(self, asked: int) -> float:
        """How many it was measured with, besides those of a query."""
        return len(self.frame.axes) - asked

    def notices(self, place: int) -> Notices:
        if place not in self._notices:
            found = self.record.found_bounds[self.frame.columns[place]]
            self._notices[place] = Notices(self.record.name, self.histogram, place, found)
        return self._notices[place]

    def read(self, wanted: Sequence[Wanted]) -> Reading:
        pieces = Pieces(self.histogram, wanted)
        source = f"its histogram of {self.frame.columns[0]}" * (self.record.kind == "table")
        return Reading(pieces, self._slice_notices(pieces), source)

    def _slice_notices(self, pieces: Pieces) -> list[str]:
        return [text for place, slices in enumerate(pieces.slices) for text in self.notices(place).of_slices(slices)]

    @property
    def shown_size(self) -> int:
        """Its number of bins; for dp_histogram_by, those of one key."""
        return self.frame.axes[-1].shown_count if self.record.kind == "by" else self.frame.bins

    @property
    def bar_notices(self) -> list[str]:
        """What its error bars leave out."""
        record, notices = self.record, []
        if record.covers != "all error":
            notices.append(f"The bars of {record.name!r} cover its noise only, not what {record.method} smooths away.")
        if record.unit:
            notices.append(f"The bars of {record.name!r} are about its capped rows: {record.unit}.")
        return notices

    def count(self, box: Box) -> tuple[float, list[str]]:
        """The signed estimate, by lookups, and its notices."""
        placed, notices = list(map(lookups.place, self.frame.axes, box)), []
        for place, side in enumerate(placed):
            if side.split or side.left_out:
                notices += self.notices(place).of_lookups(side)
        return lookups.total(self.histogram, placed), notices

    def margins(self, box: Box, confidence: float = 0.95) -> tuple[float, float]:
        """How far below and above its estimate a count may lie."""
        rows = self.read([Wanted(values) for values in box]).pieces.everything()
        return rows.margins(np.ones(len(rows.entries)), confidence)

    def bar(self, box: Box, confidence: float = 0.95) -> tuple[float, float, float]:
        """The signed estimate, and the whole numbers between which the count lies: NaN if it is from a model."""
        (estimate, _), (below, above) = self.count(box), self.margins(box, confidence)
        if math.isnan(below):
            return estimate, below, above
        return estimate, min(round(estimate - below), estimate), max(round(estimate + above), estimate)

    def key_tick(self, key: str | None) -> int | None:
        """Which key of dp_histogram_by is meant; None for any other release."""
        name, type_ = self.record.name, self.frame.axes[0].type
        if self.record.kind != "by" or not isinstance(type_, KeyType):
            if key is not None:
                raise DPSQLError(f"The release {name!r} has no keys. Leave key out.")
            return None
        if key is None or key not in type_.keys:
            listed = ", ".join(map(repr, type_.keys[:10])) + ", …" * (len(type_.keys) > 10)
            raise DPSQLError(
                f"The release {name!r} has bins for each {self.frame.columns[0]}. Give key one of: {listed}."
            )
        return type_.tick(key)
