"""Measuring a whole table: its columns as methods/joint takes them, and its scans as queries.

Proof sketch. Exact counts go only to `measure_table`, which spends the ε that the searches left, per row. Hints come
from the curator's queries and the axes alone. No noise shows before the commit: the progress bar follows the clock, and
a source never quotes a query that failed. The later queries hold noisy cuts, which only the engine with the rows sees.
"""

import time
from collections.abc import Sequence
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits  # type: ignore[import-untyped]

from dpsql.axes.axis import Axis
from dpsql.axes.keys import KeyType, keys_axis
from dpsql.axes.types import Ticks
from dpsql.axes.uneven import Uneven
from dpsql.histograms.histogram import Frame, Histogram
from dpsql.histograms.joint import Groups, Ties
from dpsql.methods.joint import roundness, terms
from dpsql.privacy.noise import Counts, Floats
from dpsql.privacy.unit import Cap, row_eps
from dpsql.progress import ticking
from dpsql.sources.counting import Source
from dpsql.sources.sets import Grouped, count_sets

_MOST_BRANCHES = 1024  # of a coarse column's SQL, beyond which its own bins are counted instead


def measure_whole(
    source: Source, frame: Frame, hints: Sequence[terms.Hint], cap: Cap | None, eps: Decimal
) -> tuple[list[Histogram], Ties]:
    from dpsql.methods.joint.plan import measure_table  # its compiler is slow to import

    named = list(zip(frame.columns, frame.axes, strict=True))

    def scan(coarse: Sequence[terms.Coarse], sets: Sequence[tuple[int, ...]]) -> list[Counts]:
        return count_sets(source, [_coarsened(*named[place], groups) for place, groups in coarse], sets, cap)

    # The model's matrices are small: BLAS threads only wait for each other, and on a busy machine for very long.
    with ticking("Publishing") as expect, threadpool_limits(1, "blas"):
        start = time.monotonic()
        singles = count_sets(source, [Grouped.whole(*pair) for pair in named], [(i,) for i in range(len(named))], cap)
        expect(3 + (time.monotonic() - start) * len(named))
        columns = [_column(axis) for axis in frame.axes]
        measured = measure_table(columns, singles, scan, row_eps(eps, cap.unit if cap else None), hints)
        histograms = [
            Histogram(Frame((name,), (axis,)), single.counts.astype(float), single.error)
            for (name, axis), single in zip(named, measured.singles, strict=True)
        ]
    return histograms, Ties(measured.joints, measured.model, [share * float(eps) for share in measured.shares])


def _coarsened(column: str, axis: Axis, groups: Groups) -> Grouped:
    """An axis with no more cells than the groups need, so that few counts come back."""
    inside, tails = groups[axis.layout.inside], groups[axis.lead + axis.bins :]
    if isinstance(axis.type, KeyType):
        kept = np.flatnonzero(inside != tails[0]) if axis.tails else np.arange(0)
        if not len(kept) or axis.type.sql == "BOOLEAN":
            return Grouped(column, axis, groups)
        fewer = keys_axis(axis.type.sql, [axis.type.keys[key] for key in kept], axis.type.enum)
        return Grouped(column, fewer, np.concatenate([inside[kept], tails]))
    starts = np.flatnonzero(np.diff(inside, prepend=-1))
    if len(starts) > _MOST_BRANCHES:
        return Grouped(column, axis, groups)
    uneven = Uneven(axis.type, (*axis.edges[starts].tolist(), axis.last + 1))
    return Grouped(column, uneven, np.concatenate([groups[: axis.lead], inside[starts], tails]))


def _column(axis: Axis) -> terms.Column:
    if not axis.ordered:
        return terms.Column(axis.layout, np.arange(axis.bins, dtype=float), np.zeros(axis.bins, np.int8))
    starts = axis.edges[:-1]
    middles = axis.type.middle(starts, axis.edges[1:] - 1)
    return terms.Column(axis.layout, _values(axis, middles), _roundness(axis, starts))


def _roundness(axis: Axis, ticks: Ticks) -> NDArray[np.int8]:
    type_ = axis.type
    if type_.temporal:
        return roundness.of_times(ticks.astype(float) * (86400 if type_.kind == "date" else 1 / type_.scale))
    return roundness.of_numbers(_values(axis, ticks))


def _values(axis: Axis, ticks: Ticks) -> Floats:
    type_ = axis.type
    return type_.float_values(ticks) if type_.kind == "float" else ticks.astype(float) / type_.scale
