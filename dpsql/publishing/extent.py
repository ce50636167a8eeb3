"""Where rows lie, judged from the noisy counts of the search for bounds. Counts are in scales of their noise."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from dpsql.axes.octaves import Octaves
from dpsql.axes.types import ColumnType
from dpsql.privacy.noise import Floats

Bounds = tuple[Fraction, Fraction]
Stretch = tuple[int, int]  # of cells: the first, and the one past the last

_FALSE_ALARM = 1e-4  # about the chance that a look takes empty cells for full ones
_LOW_TOLL, _TOLL, _HIGH_TOLL = 1.5, 2.0, 4.0  # what a cell must hold to be worth taking in
_CLEAR = 8.0  # what a cell that was picked beforehand must hold, to be sure of it
_THIN, _OUTLIERS = 1e-4, 1e-3  # of the rows: so few stretch no bounds, next to the others and apart from them


@dataclass(frozen=True)
class Extent:
    """From `lo` up to `hi`: in ticks, or for floats in values."""

    lo: Fraction
    hi: Fraction
    rows: float  # about so many, zeros aside
    core: Bounds  # octaves showed rows at or below the first and at or above the second, so no look moves past them
    limits: Bounds
    whole: bool  # its ends are ticks
    narrow: bool = False  # the rows may fill very little of it
    settled: bool = False  # no closer look is needed

    def moved(self, lo: Fraction, hi: Fraction, narrow: bool = False, settled: bool = False) -> "Extent":
        lo, hi = max(min(lo, self.core[0]), self.limits[0]), min(max(hi, self.core[1]), self.limits[1])
        if self.whole:
            lo, hi = Fraction(round(lo)), Fraction(round(hi))
        return replace(self, lo=lo, hi=hi, narrow=narrow, settled=settled)


def _alarm(cells: int) -> float:
    return math.log(cells / _FALSE_ALARM)


def _best_stretch(gains: Floats) -> tuple[Stretch, float]:
    """The neighbouring cells with the largest sum, and that sum."""
    sums = np.append(0, gains.cumsum())
    past = int((sums[1:] - np.minimum.accumulate(sums[:-1])).argmax()) + 1
    first = int(sums[:past].argmin())
    return (first, past), float(sums[past] - sums[first])


def _with_clusters(gains: Floats, stretch: Stretch, least: float) -> Stretch:
    """Widened to any other stretch that gains so much."""
    first, past = stretch
    while first > 0 and (found := _best_stretch(gains[:first]))[1] > least:
        first = found[0][0]
    while past < len(gains) and (found := _best_stretch(gains[past:]))[1] > least:
        past += found[0][1]
    return first, past


def busy_stretch(noisy: Floats, rows: float) -> Stretch:
    """The even cells that hold the rows. Thinly spread rows hide in noise, so the toll falls until most are in."""
    for toll in (_HIGH_TOLL, _TOLL, 1, 0.5, 0.2):
        stretch, _ = _best_stretch(noisy - max(toll, rows * _THIN))
        if noisy[slice(*stretch)].sum() > 0.7 * rows:
            break
    apart = max(_alarm(len(noisy)) - 2 * _TOLL, rows * _OUTLIERS)
    return _with_clusters(noisy - max(_TOLL, rows * _THIN), stretch, apart)


def with_room(noisy: Floats, stretch: Stretch, rows: float) -> tuple[float, float]:
    """The ends of a stretch, moved out for rows too few to see: further where they thin out, or noise is large."""
    first, past = stretch
    if past - first > 2:
        inside, gains = noisy[first:past], noisy - max(_LOW_TOLL, rows * _THIN)
        first -= _fringe(gains[:first][::-1], inside)
        past += _fringe(gains[past:], inside[::-1])
    places, sums = np.arange(first, past + 1), np.append(0, np.maximum(noisy[first:past], 1e-9).cumsum())
    median = float(np.interp(sums[-1] / 2, sums, places))

    def moved(end: int) -> float:
        halfway, whole = np.interp([(median + end) / 2, end], places, sums)
        outer = abs(whole - halfway) / (sums[-1] / 2)  # a half, where rows are spread evenly
        thinning = max(5 * (0.4 - outer), 0)
        room = min(0.04 + 2.5 / math.sqrt(rows) + thinning, 0.7) + min(4 / rows, 0.2)
        if abs(end - median) > 2 / 3 * (past - first):  # a skewed column's tail is the longer, the less of it was seen
            room += min(thinning, 1) * min(60 / rows, 1.5)
        return float(end + (end - median) * room)

    return moved(first), moved(past)


def _fringe(gains: Floats, inside: Floats) -> int:
    """How many cells outside a stretch probably hold rows. Both run away from its end. A cliff has noise beyond it."""
    sums = np.append(0, gains.cumsum())
    is_cliff = inside[:2].max() > max(3 * _CLEAR, 0.7 * inside.mean())
    return 0 if is_cliff and sums.max() < _HIGH_TOLL else int(sums.argmax())


def from_octaves(octaves: Octaves, noisy: Floats, weight: float, evidence: float) -> Extent | None:
    """A row adds `weight` to `noisy`. `evidence` is an earlier count of the rows that are not zero."""
    sides = (noisy[: octaves.side][::-1], noisy[octaves.side + 1 :])  # each from the centre outward
    stretches = _busy_octaves(sides, _alarm(len(noisy)) - min(max(evidence, 0), 5))
    rows = sum(float(side[slice(*stretch)].sum()) for side, stretch in zip(sides, stretches, strict=True) if stretch)
    zeros = noisy[octaves.side] > (max(_CLEAR, rows * _OUTLIERS) if rows else _alarm(1))
    if not (rows or zeros):
        return None
    busy = [
        _Side(octaves, sign, side, *stretch, rows)
        for sign, side, stretch in zip((-1, 1), sides, stretches, strict=True)
        if stretch
    ]
    extent = _extent(octaves, busy, bool(zeros), rows / weight)
    return extent if extent.lo < extent.hi else None  # noise can fill octaves that lie past the type's limits


@dataclass(frozen=True)
class _Side:
    """The octaves that hold rows on one side of the centre. Its ends are offsets from there."""

    octaves: Octaves
    sign: int
    noisy: Floats  # from the centre outward
    first: int
    past: int
    rows: float  # on both sides

    @property
    def near(self) -> Fraction:
        return Fraction(0) if self.past - self.first > 2 else self.sign * self.octaves.unit * 2**self.first * 3 / 4

    @property
    def far(self) -> Fraction:
        factor = self.long_tail or (Fraction(11, 10) if self.ends_clearly else Fraction(3, 2))
        return Fraction(self.sign * self.octaves.unit * 2**self.past * factor)

    @property
    def ends_clearly(self) -> bool:
        return self.past - self.first <= 3 and bool(self.noisy[self.past - 1] > _CLEAR)

    @property
    def sure(self) -> list[int]:
        """The bins that surely hold rows. Among many octaves, one wrongly taken costs less than a tail cut off."""
        least = _CLEAR if self.past - self.first <= 3 else _TOLL + 1
        full = (octave for octave in range(self.first, self.past) if self.noisy[octave] > least)
        return [self.octaves.side + self.sign * (octave + 1) for octave in full]

    @property
    def long_tail(self) -> int | None:
        """How many times past its last octave a long tail must reach for the mean's sake. None if it is short."""
        counts = self.noisy[self.first : self.past]
        beyond = counts[counts.argmax() + 1 :]
        if self.octaves.type.temporal or np.count_nonzero((beyond > _HIGH_TOLL) & (beyond < self.rows / 5)) < 3:
            return None
        fall = beyond[-1] / max(beyond[-2], beyond[-1])
        ends = beyond[-1] * min(fall, 0.5) > 2 * max(_HIGH_TOLL, self.rows * _THIN)  # one more octave would have shown
        return 2 if ends or fall < 1 / 8 else 4


def _extent(octaves: Octaves, busy: list[_Side], zeros: bool, rows: float) -> Extent:
    type_, centre, whole = octaves.type, octaves.centre, octaves.type.kind != "float"
    reach = [end for side in busy for end in (side.near, side.far)] or [Fraction(type_.scale)]
    reach += [Fraction(0)] * zeros
    lo, hi = centre + min(reach), centre + max(reach) + whole
    core = (hi, lo)
    if sure := [index for side in busy for index in side.sure] + [octaves.side] * zeros:
        core = (centre + octaves.extent(min(sure))[1], centre + octaves.extent(max(sure))[0] + whole)
    least, most = Fraction(type_.limits[0]), Fraction(type_.limits[1] + (not type_.half_open))
    if not (type_.temporal or any(side.sign < 0 for side in busy)):
        least = Fraction(0)
    for side in busy:
        if side.ends_clearly:
            least, most = (max(least, lo), most) if side.sign < 0 else (least, min(most, hi))
    settled = not busy or any(side.long_tail for side in busy) or (whole and hi - lo < 4)
    return Extent(lo, hi, rows, core, (least, most), whole).moved(lo, hi, min(reach) * max(reach) > 0, settled)


def _busy_octaves(sides: tuple[Floats, Floats], alarm: float) -> list[Stretch | None]:
    """Below the centre and above it."""
    every = np.concatenate(sides)
    rows = float(every[every > _CLEAR].sum())
    toll, apart = (
        max(min(rows / 50, _HIGH_TOLL), _TOLL, rows * _THIN),
        max(_alarm(len(every)) - _TOLL, rows * _OUTLIERS),
    )
    found = [_best_stretch(side - toll) for side in sides]
    main = int(found[1][1] > found[0][1])
    (first, past), gain = found[main]
    # Rows that lie about the centre have like sizes on both sides of it, so there less evidence will do.
    start = max(first - 4, 0)
    mirrored, mirror_gain = _best_stretch(sides[1 - main][start : past + 1] - toll)
    if gain + max(mirror_gain - _TOLL, 0) < alarm:
        return [None, None]
    other = None
    if mirror_gain > (min(max(gain / 4, 3), _CLEAR) if past - first > 2 else _CLEAR):
        other = (start + mirrored[0], start + mirrored[1])
    elif found[1 - main][1] > apart:
        other = found[1 - main][0]
    stretches = [other, (first, past)] if main else [(first, past), other]
    return [one and _with_clusters(side - toll, one, apart) for side, one in zip(sides, stretches, strict=True)]


def finished(type_: ColumnType, extent: Extent) -> Bounds:
    """Inclusive bounds; numbers are moved outward to round ones."""
    lo, hi = extent.lo, extent.hi - (not type_.half_open)
    if hi > lo and not type_.temporal:
        if 0 < lo < hi / 8:
            lo = Fraction(0)
        step = Fraction(10) ** math.floor(math.log10((hi - lo) / 20))
        if step >= 1 or type_.kind == "float":
            lo, hi = math.floor(lo / step) * step, math.ceil(hi / step) * step
    least, most = map(Fraction, type_.limits)
    return max(lo, least), min(hi, most)
