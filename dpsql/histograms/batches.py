"""The periods that one call added to a series, and the histogram that they all make."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpsql.axes.timeline import Timeline
from dpsql.histograms.error_tree import ErrorTree, Floats
from dpsql.histograms.histogram import Frame, Histogram


@dataclass(frozen=True)
class Batch:
    """The first axis is the periods, with no tails."""

    counts: Floats
    error: ErrorTree

    @staticmethod
    def of(series: Histogram) -> "Batch":
        """All its periods as one batch."""
        periods, each = series.frame.axes[0].layout.inside, series.counts[0].size
        leaves = slice(periods.start * each, periods.stop * each)
        (parents, *higher_parents), (spreads, *higher_spreads) = series.error.parents, series.error.spreads
        error = ErrorTree([parents[leaves], *higher_parents], [spreads[leaves], *higher_spreads])
        return Batch(series.counts[periods], error)

    @property
    def totals(self) -> Floats:
        return np.asarray(self.counts.reshape(len(self.counts), -1).sum(axis=1))


def timeline_of(series: Frame) -> Timeline:
    assert isinstance(series.axes[0], Timeline)
    return series.axes[0]


def joined(frame: Frame, batches: Sequence[Batch]) -> Histogram:
    """The tails of time were never counted, so they hold nothing and have no noise."""
    counts, blocks = np.zeros(frame.shape), []
    start = frame.axes[0].lead * math.prod(frame.shape[1:])
    for batch in batches:
        places = np.arange(start, start + batch.counts.size)
        counts.put(places, batch.counts)
        blocks.append((places, batch.error))
        start += batch.counts.size
    return Histogram(frame, counts, ErrorTree.joined(counts.size, blocks))
