"""From what the curator fixed, and bounds found privately, to a grid."""

import math
from dataclasses import replace
from fractions import Fraction

from dpsql.axes.arguments import MOST_BINS, Shape
from dpsql.axes.grid import Grid, finest_width, grid
from dpsql.axes.types import ColumnType
from dpsql.errors import DPSQLError

_ONE_A_VALUE = 65_536  # integers and dates get a bin each up to here
_SOME_THOUSANDS = 8_192
_ROUND_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)


def choose_grid(type_: ColumnType, shape: Shape) -> Grid:
    """The grid for a shape that has both bounds."""
    assert shape.lo is not None and shape.hi is not None
    span = _span(type_, shape.lo, shape.hi)
    finest = finest_width(type_, shape.lo, shape.hi)
    width = span / shape.bins if shape.bins else shape.width or _default_width(type_, shape.lo, shape.hi)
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
    return grid(type_, shape.lo, shape.hi, min(width, span), bins)


def with_found_bounds(type_: ColumnType, shape: Shape, found: tuple[Fraction, Fraction]) -> Shape:
    """Fill in the missing bounds, moved outward so that the bins are whole and start on round values."""
    lo = found[0] if shape.lo is None else shape.lo
    hi = found[1] if shape.hi is None else shape.hi
    if _span(type_, lo, hi) <= 0:
        given, side = ("lo", "above") if shape.hi is None else ("hi", "below")
        raise DPSQLError(f"The private search for bounds found too few rows {side} {given}. Give both lo and hi.")
    step = shape.width or _default_width(type_, lo, hi)
    if shape.lo is None:
        lo = math.floor(lo / step) * step
    if shape.bins:
        step = shape.bins * _round_width(type_, max(_span(type_, lo, hi) / shape.bins, finest_width(type_, lo, hi)))
    spare = -_span(type_, lo, hi) % step
    lo, hi = (lo, hi + spare) if shape.hi is None else (lo - spare, hi)
    least, most = type_.limits
    return replace(shape, lo=max(lo, Fraction(least)), hi=min(hi, Fraction(most)))


def _span(type_: ColumnType, lo: Fraction, hi: Fraction) -> Fraction:
    return hi - lo if type_.half_open else hi - lo + 1


def _default_width(type_: ColumnType, lo: Fraction, hi: Fraction) -> Fraction:
    span = _span(type_, lo, hi)
    if type_.kind in ("integer", "date") and span <= _ONE_A_VALUE:
        return Fraction(1)
    return _round_width(type_, max(span / _SOME_THOUSANDS, finest_width(type_, lo, hi)))


def _round_width(type_: ColumnType, least: Fraction) -> Fraction:
    """The smallest round width from `least` up: 1, 2 or 5 times a power of ten, or a round time."""
    unit = 1
    if type_.kind == "timestamp" and least > type_.scale:
        for seconds in _ROUND_SECONDS:
            if (unit := seconds * type_.scale) >= least:
                return Fraction(unit)
    power = unit * Fraction(10) ** math.floor(math.log10(least / unit))
    return next(power * digit for digit in (1, 2, 5, 10, 20) if power * digit >= least)
