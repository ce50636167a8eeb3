"""Finding bounds privately: how many rows there are, in which octaves they lie, and then closer looks at even cells.

Proof sketch. Exact counts go only to `_Meter.look`. A look counts rows in disjoint cells that are public or follow from
earlier looks, and adds discrete Laplace noise for its share of ε. All else is post-processing. Whether another look or
scan follows, and its share, depend on noisy counts only, and the meter grants no more than the whole. The release gets
exactly what the looks leave, so on every path the shares add up to ε; pure differential privacy composes under such
adaptive choices.
"""

import math
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from dpsql.axes.axis import Cells
from dpsql.axes.even import even_axis, finest_width
from dpsql.axes.octaves import Octaves
from dpsql.axes.types import ColumnType
from dpsql.errors import DPSQLError
from dpsql.privacy.budget import Budget
from dpsql.privacy.noise import Counts, Floats, measure
from dpsql.publishing.extent import Bounds, Extent, busy_stretch, finished, from_octaves, with_room

Scan = Callable[[Mapping[int, Cells]], Mapping[int, Counts]]  # by column: the exact counts of the bins alone

_STEPS = 600  # of the search's ε: each share is a whole number of them
_FOR_ROWS = (6, 40)  # steps for counting the rows: the second only if the first sees too few
_LEAST, _MOST, _MOST_FOR_ZEROS = 10, 250, 60  # steps for one look
_EFFORT = 3.5  # a look's share is this over the root of rows · ε: more rows pay less, and still see further
_FOR_ZOOM = 0.55  # of that share, where the rows probably fill few cells
_FAINTEST, _SHARP = 12, 300  # rows · ε of a look that is worth its cost, and of one that sees a thin tail
_FINE, _MOST_SCANS = 4096, 5  # the cells of a scan, which the looks join; and the scans of a search
_FEWEST_CELLS, _ZOOM_CELLS, _MOST_CELLS = 14, 32, 64  # of a look


@dataclass(frozen=True)
class Search:
    bounds: Bounds | None  # None: too few rows
    share: Fraction  # of ε, spent
    failure: BaseException | None = None  # of a later scan. That it ran at all shows noise, so the looks are charged


@dataclass
class _Meter:
    eps: Fraction
    left: int = _STEPS

    def look(self, exact: Counts, steps: int) -> Floats:
        """Noisy counts, in scales of their noise."""
        assert 0 < steps <= self.left
        self.left -= steps
        noisy = measure(exact, Budget(self.eps * steps / _STEPS))
        return np.asarray(noisy * self.weight(steps), dtype=float)

    def weight(self, steps: int) -> float:
        """What one row adds to a look."""
        return float(self.eps) * steps / _STEPS

    def steps_for(self, rows: float, effort: float = 1) -> int:
        wanted = _STEPS * effort * _EFFORT / math.sqrt(max(rows * float(self.eps), 1))
        return min(max(math.ceil(wanted), _LEAST), _MOST, self.left)

    def result(self, bounds: Bounds | None, failure: BaseException | None = None) -> Search:
        return Search(bounds, 1 - Fraction(self.left, _STEPS), failure)


def search_bounds(types: Sequence[ColumnType], scan: Scan, eps: Fraction) -> list[Search]:
    """Each column's search spends at most `eps`. One scan serves all the searches that are still going."""
    searches = [_search(type_, _Meter(eps)) for type_ in types]
    wanted = {place: next(search) for place, search in enumerate(searches)}
    found: dict[int, Search] = {}
    counted, failure = scan(wanted), None
    while True:
        for place in list(wanted):
            try:
                wanted[place] = searches[place].throw(failure) if failure else searches[place].send(counted[place])
            except StopIteration as end:
                found[place] = end.value
                del wanted[place]
        if not wanted:
            return [found[place] for place in range(len(types))]
        try:
            counted = scan(wanted)
        except (DPSQLError, KeyboardInterrupt) as error:
            failure = error


def _search(type_: ColumnType, meter: _Meter) -> Generator[Cells, Counts, Search]:
    """Yields the cells to count, and is sent their exact counts."""
    octaves = Octaves(type_)
    extent = _rough_extent(octaves, (yield octaves), meter)
    if extent is None:
        return meter.result(None)
    for _ in range(_MOST_SCANS - 1):
        if extent.settled or not _can_look(extent, meter):
            break
        width = max((extent.hi - extent.lo) / _FINE, finest_width(type_, extent.lo, extent.hi))
        width = Fraction(math.ceil(width)) if extent.whole else width
        bins = math.ceil((extent.hi - extent.lo) / width)
        try:
            exact = yield even_axis(type_, extent.lo, extent.hi - (not type_.half_open), width, bins)
        except (DPSQLError, KeyboardInterrupt) as failure:
            return meter.result(finished(type_, extent), failure)
        extent = _closer(type_, extent, exact, width, meter)
    return meter.result(finished(type_, extent))


def _rough_extent(octaves: Octaves, exact: Counts, meter: _Meter) -> Extent | None:
    """Zeros are counted apart, because a look must be sharp enough for the other rows."""
    zeros_and_others = np.array([exact[octaves.side], exact.sum() - exact[octaves.side]])
    for steps in _FOR_ROWS:
        zeros, others = meter.look(zeros_and_others, steps)
        rows = others / meter.weight(steps)
        if others > 8:
            break
    only_zeros = zeros > 20 and others < 2
    steps = _MOST_FOR_ZEROS if only_zeros else meter.steps_for(rows)
    extent = from_octaves(octaves, meter.look(exact, steps), meter.weight(steps), others)
    if extent is None and steps < _MOST:  # the rows are fewer than they seemed, or spread over many octaves
        steps = min(2 * steps, _MOST)
        extent = from_octaves(octaves, meter.look(exact, steps), meter.weight(steps), others)
    if extent and zeros > 3 * others and steps > 2 * _MOST_FOR_ZEROS:  # a closer look at so few is not worth its cost
        return replace(extent, settled=True)
    return extent


def _can_look(extent: Extent, meter: _Meter) -> bool:
    return extent.rows * meter.weight(meter.left) >= _FAINTEST


def _closer(type_: ColumnType, extent: Extent, exact: Counts, width: Fraction, meter: _Meter) -> Extent:
    """Look at ever fewer of a scan's cells, until the rows fill a fair part of them or a finer scan is due."""
    origin, zooming = extent.lo, extent.lo * extent.hi > 0 or extent.narrow
    while True:
        start, stop = math.floor((extent.lo - origin) / width), math.ceil((extent.hi - origin) / width)
        steps = meter.steps_for(extent.rows, _FOR_ZOOM if extent.narrow else 1)
        strength = extent.rows * meter.weight(steps)
        fewest, growth = (_ZOOM_CELLS, 2.0) if extent.narrow else (_FEWEST_CELLS, 1.5)
        cells = min(max(growth * math.sqrt(strength), fewest), _MOST_CELLS)
        joined = math.ceil((stop - start) / cells)
        noisy = meter.look(np.add.reduceat(exact[start:stop], np.arange(0, stop - start, joined)), steps)
        first, past = busy_stretch(noisy, strength)
        step, left = joined * width, origin + start * width
        finest = _finest_look(type_, left + first * step, left + past * step)
        margin = max(Fraction(past - first - 1, 2), Fraction(1, 2))
        lo, hi = max(left + (first - margin) * step, extent.lo), min(left + (past + margin) * step, extent.hi)
        closer = extent.moved(lo, hi, narrow=past - first <= 2)
        # Rows that spread over several octaves have a tail, which a faint look would leave behind.
        gains = closer.hi - closer.lo <= (extent.hi - extent.lo) / 2 and (zooming or strength > _SHARP)
        if step <= finest or not gains or not _can_look(extent, meter):
            below, above = with_room(noisy, (first, past), strength)
            return extent.moved(left + Fraction(below) * step, left + Fraction(above) * step, settled=True)
        extent = closer
        if extent.hi - extent.lo < _FEWEST_CELLS * width and width > finest:
            return extent


def _finest_look(type_: ColumnType, lo: Fraction, hi: Fraction) -> Fraction:
    """Where the search gives up on a constant."""
    if type_.kind == "float":
        return max(max(abs(lo), abs(hi)) / 2**23, 4 * finest_width(type_, lo, hi))
    return Fraction(type_.scale if type_.kind == "timestamp" else 1)
