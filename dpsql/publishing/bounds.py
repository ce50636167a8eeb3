"""Finding bounds privately.

Proof sketch. A round counts rows in disjoint cells that are public or follow from earlier noisy rounds, and adds
discrete Laplace noise for its share of ε. All else is post-processing. Whether another round runs depends on
noisy counts only, and the release gets exactly what the rounds leave, so on every path the shares add up to ε;
pure differential privacy composes under such adaptive choices.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.axis import Cells
from dpsql.axes.even import even_axis, finest_width
from dpsql.axes.octaves import Octaves
from dpsql.axes.types import ColumnType
from dpsql.errors import DPSQLError
from dpsql.privacy.budget import Budget
from dpsql.privacy.noise import measure

Bounds = tuple[Fraction, Fraction]
Count = Callable[[Cells], NDArray[np.int64]]  # of the bins alone

FIRST_LOOK, SECOND_LOOK, ZOOM = Fraction(1, 20), Fraction(1, 5), Fraction(1, 50)  # shares of ε
_FALSE_ALARM = 1e-4  # the chance that a round takes an empty cell for a full one
_PLENTY = 50  # thresholds' worth of rows, beyond which a closer look would move the bounds little
_ZOOMS, _ZOOM_CELLS = 4, 64


@dataclass(frozen=True)
class Search:
    bounds: Bounds | None  # None: too few rows
    share: Fraction  # of ε, spent
    failure: BaseException | None = None  # of a later count. That it ran at all shows noise, so the rounds are charged


@dataclass(frozen=True)
class _Occupied:
    first: int
    last: int
    noisy: NDArray[np.int64]
    rows: float
    threshold: float


def search_bounds(type_: ColumnType, count: Count, eps: Fraction) -> Search:
    octaves = Octaves(type_)
    exact = count(octaves)
    share, seen = FIRST_LOOK, _look(exact, eps * FIRST_LOOK)
    if seen is None or seen.rows < _PLENTY * seen.threshold:
        share, seen = share + SECOND_LOOK, _look(exact, eps * SECOND_LOOK)
    if seen is None or (type_.kind == "float" and seen.first == seen.last == octaves.side):
        return Search(None, share)
    lo, hi = _with_room(octaves, seen)
    # Values far from the centre and close together, such as latitudes or one day's timestamps, fill one octave.
    narrow = seen.last - seen.first <= 2 and seen.rows > _PLENTY * _threshold(_ZOOM_CELLS, eps * ZOOM)
    for _ in range(_ZOOMS if narrow else 0):
        if hi - lo < 4096 * finest_width(type_, lo, hi):
            break
        try:
            closer = _zoom(type_, lo, hi, count, eps * ZOOM)
        except (DPSQLError, KeyboardInterrupt) as failure:
            return Search((lo, hi), share, failure)
        share += ZOOM
        if closer is None or closer[1] - closer[0] > (hi - lo) / 2:
            break
        lo, hi = closer
    return Search((lo, hi), share)


def _threshold(cells: int, eps: Fraction) -> float:
    return math.log(cells / _FALSE_ALARM) / float(eps)


def _look(exact: NDArray[np.int64], eps: Fraction) -> _Occupied | None:
    """The stretch of cells that clearly hold rows, with the neighbours that probably do."""
    noisy = measure(exact, Budget(eps))
    threshold = _threshold(len(noisy), eps)
    rows = float(noisy[noisy > threshold].sum())
    full = np.flatnonzero(noisy > max(threshold, rows / 1000))  # a few outliers must not stretch the bins
    if not len(full):
        return None
    first, last, likely = int(full[0]), int(full[-1]), max(3 / float(eps), rows / 10_000)
    while first > 0 and noisy[first - 1] > likely:
        first -= 1
    while last + 1 < len(noisy) and noisy[last + 1] > likely:
        last += 1
    return _Occupied(first, last, noisy, rows, threshold)


def _with_room(octaves: Octaves, seen: _Occupied) -> Bounds:
    """Leave room for a tail too thin to see: more of it where the last octave is itself a tail."""
    lo, hi = octaves.extent(seen.first)[0], octaves.extent(seen.last)[1]
    if octaves.type.temporal:
        room = max(max(hi, Fraction(0)) - min(lo, Fraction(0)), Fraction(2)) // 2
        lo, hi = lo - room, hi + room
    else:
        below, above = (4 if seen.noisy[end] < seen.rows / 10 else 2 for end in (seen.first, seen.last))
        lo, hi = min(lo * below, Fraction(0)), max(hi * above, Fraction(0))
        if not octaves.type.half_open:
            hi = max(hi - 1, Fraction(3))
    least, most = octaves.type.limits
    return max(lo + octaves.centre, Fraction(least)), min(hi + octaves.centre, Fraction(most))


def _zoom(type_: ColumnType, lo: Fraction, hi: Fraction, count: Count, eps: Fraction) -> Bounds | None:
    width = (hi - lo) / _ZOOM_CELLS if type_.kind == "float" else Fraction((hi - lo) // _ZOOM_CELLS + 1)
    seen = _look(count(even_axis(type_, lo, hi, width, _ZOOM_CELLS)), eps)
    if seen is None:
        return None
    room = seen.last - seen.first + 1
    return max(lo, lo + (seen.first - room) * width), min(hi, lo + (seen.last + 1 + room) * width)
