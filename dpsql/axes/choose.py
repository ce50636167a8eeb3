"""From what the curator fixed, and bounds found privately, to axes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from dpsql.axes.axis import Axis
from dpsql.axes.even import Even, EvenTicks, even_axis, finest_width
from dpsql.axes.heaped import Heaped
from dpsql.axes.periods import Period, periods_axis
from dpsql.axes.shape import MOST_BINS, Shape
from dpsql.axes.types import ColumnType
from dpsql.axes.uneven import MOST_RUNS, Uneven
from dpsql.errors import DPSQLError

_ONE_A_VALUE = 65_536  # alone, integers and dates get a bin each up to here
_SOME_THOUSANDS = 8_192
ROOM_FOR_SEVERAL = 2**18  # cells that default bins may make on several columns
_FEWEST = 4  # default bins, however many columns there are
_MOST_HEAPED = 2**22  # cells, beyond which edges get none of their own
_WIDE = 5  # ticks in a default bin of integers or decimals whose edge is worth a cell
_MOST_PERIODS = 200_000
_ROUND_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)
_ROUND_PERIODS = ((0, 1), (0, 7), (1, 0), (3, 0), (6, 0), (12, 0), (24, 0), (60, 0), (120, 0))  # months, days


def room_for(columns: int, cells: float) -> int:
    """How many default bins each of so many columns may have, to make `cells` together."""
    share: float = cells ** (1 / columns)
    return max(math.floor(share + 1e-9), _FEWEST)


def choose_axis(type_: ColumnType, shape: Shape, room: int | None = None) -> Axis:
    """The axis for a shape that has both bounds. Default bins number at most `room`."""
    if shape.edges:
        return Uneven(type_, shape.edges)
    assert shape.lo is not None and shape.hi is not None
    shape = _with_width(type_, shape, shape.lo, shape.hi, room)
    assert shape.lo is not None and shape.hi is not None
    span = _span(type_, shape.lo, shape.hi)
    finest = finest_width(type_, shape.lo, shape.hi)
    width = shape.width or span / (shape.bins or 1)
    bins = math.ceil(span / width)
    if bins > MOST_BINS:
        raise DPSQLError(
            f"These bounds and this width make {bins:,} bins, and the most is {MOST_BINS:,} (2^24). "
            "Give a larger width, or bounds that are closer."
        )
    if width < finest:
        raise DPSQLError(
            f"A {type_.sql} has room for at most {math.floor(span / finest):,} bins between these bounds. "
            "Ask for fewer bins, or for bounds that are further apart."
        )
    if shape.period and (shape.period.months or type_.zoned):
        return _calendar_axis(type_, int(shape.lo), int(shape.hi), shape.period, bins)
    return even_axis(type_, shape.lo, shape.hi, min(width, span), bins)


def may_heap(axis: Axis, shape: Shape) -> bool:
    """Floats do. Integers and decimals do in wide bins, unless the curator chose those."""
    if axis.type.kind in ("integer", "decimal"):
        return not shape.sized and isinstance(axis, EvenTicks) and axis.width >= _WIDE
    return axis.type.kind == "float"


def with_heaps(axes: Sequence[Axis], shapes: Mapping[int, Shape]) -> list[Axis]:
    """Give cells to the edges of the axes at these places, the shortest first, while there is room."""
    axes = list(axes)
    for place in sorted(shapes, key=lambda place: axes[place].bins):
        axis = axes[place]
        if 2 * math.prod(one.cells for one in axes) <= _MOST_HEAPED:
            shown = _on_round_values(axis) if isinstance(axis, Even) and not shapes[place].sized else axis
            if (shown.edges[:-1] < shown.edges[1:]).all():  # rounding can leave a last bin of floats with no value
                axes[place] = Heaped(axis.type, shown, axis.first)
    return axes


def _on_round_values(axis: Even) -> Even:
    """With every edge a multiple of the width. It starts up to a bin earlier."""
    lo = math.floor(axis.lo / axis.width) * axis.width
    bins = math.ceil(_span(axis.type, lo, axis.hi) / axis.width)
    moved = even_axis(axis.type, lo, axis.hi, axis.width, bins)
    return moved if moved.first <= axis.first < moved.edges[1] else axis


def _calendar_axis(type_: ColumnType, lo: int, hi: int, period: Period, bins: int) -> Axis:
    axis = periods_axis(type_, lo, hi, period) if bins <= _MOST_PERIODS else None
    if axis is None or len(axis.runs) > MOST_RUNS:
        raise DPSQLError(f"{bins:,} calendar periods are too many to count. Give longer ones, or closer bounds.")
    return axis


def with_found_bounds(
    type_: ColumnType, shape: Shape, found: tuple[Fraction, Fraction], room: int | None = None
) -> Shape:
    """Fill in the missing bounds, moved outward so that the bins are whole and start on round values."""
    lo = found[0] if shape.lo is None else shape.lo
    hi = found[1] if shape.hi is None else shape.hi
    if _span(type_, lo, hi) <= 0:
        given, side = ("lo", "above") if shape.hi is None else ("hi", "below")
        raise DPSQLError(f"The private search for bounds found too few rows {side} {given}. Give both lo and hi.")
    sized = _with_width(type_, replace(shape, bins=None), lo, hi, room)
    assert sized.width is not None
    if sized.period and not shape.bins:
        lo, hi = _whole_periods(type_, shape, sized.period, int(lo), int(hi))
    else:
        lo, hi = _whole_steps(type_, shape, sized.width, lo, hi)
    least, most = type_.limits
    return replace(shape if shape.bins else sized, lo=max(lo, Fraction(least)), hi=min(hi, Fraction(most)))


def _whole_steps(
    type_: ColumnType, shape: Shape, step: Fraction, lo: Fraction, hi: Fraction
) -> tuple[Fraction, Fraction]:
    if shape.lo is None:
        on_the_clock = type_.zoned and step >= 3600 * type_.scale
        lo = Fraction(Period(0, 1, shape.zone).floor(type_, int(lo))) if on_the_clock else math.floor(lo / step) * step
    if shape.bins:
        step = shape.bins * _round_width(type_, max(_span(type_, lo, hi) / shape.bins, finest_width(type_, lo, hi)))
    spare = -_span(type_, lo, hi) % step
    return (lo, hi + spare) if shape.hi is None else (lo - spare, hi)


def _whole_periods(type_: ColumnType, shape: Shape, period: Period, lo: int, hi: int) -> tuple[Fraction, Fraction]:
    if shape.lo is None:
        lo = period.floor(type_, lo)
    if shape.hi is None:
        count = max(math.floor((hi - lo) / period.ticks(type_)) - 1, 1)
        while (end := period.after(type_, lo, count)) is not None and end <= hi:
            count += 1
        hi = hi if end is None else end - (not type_.half_open)
    return Fraction(lo), Fraction(hi)


def _span(type_: ColumnType, lo: Fraction, hi: Fraction) -> Fraction:
    return hi - lo if type_.half_open else hi - lo + 1


def _with_width(type_: ColumnType, shape: Shape, lo: Fraction, hi: Fraction, room: int | None) -> Shape:
    """With a default width, if neither that nor the number of bins was given."""
    if shape.width or shape.bins:
        return shape
    span = _span(type_, lo, hi)
    if type_.kind in ("integer", "date") and span <= (room or _ONE_A_VALUE):
        return replace(shape, width=Fraction(1))
    least = max(span / min(room or _SOME_THOUSANDS, _SOME_THOUSANDS), finest_width(type_, lo, hi))
    width = _round_width(type_, least)
    day = Period(0, 1, shape.zone).ticks(type_)
    if type_.temporal and width >= day:
        periods = (Period(months, days, shape.zone) for months, days in _ROUND_PERIODS)
        # One column keeps its round number of days; several share so few bins that weeks and months read better.
        period = Period(0, int(width / day), shape.zone)
        period = next((one for one in periods if one.ticks(type_) >= least), period) if room else period
        return replace(shape, width=period.ticks(type_), period=period)
    return replace(shape, width=width)


def _round_width(type_: ColumnType, least: Fraction) -> Fraction:
    """The smallest round width from `least` up: 1, 2 or 5 times a power of ten, or a round time."""
    unit = 1
    if type_.kind == "timestamp" and least > type_.scale:
        for seconds in _ROUND_SECONDS:
            if (unit := seconds * type_.scale) >= least:
                return Fraction(unit)
    power = unit * Fraction(10) ** math.floor(math.log10(least / unit))
    return next(power * digit for digit in (1, 2, 5, 10, 20) if power * digit >= least)
