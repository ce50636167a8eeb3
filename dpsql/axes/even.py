"""Evenly spaced bins."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.axis import Axis, Stored
from dpsql.axes.types import ColumnType, Ticks, known_type


@dataclass(frozen=True)
class Even(Axis):
    """`count` bins from `lo` to `hi`, both inclusive. The three numbers are ticks, or for floats values."""

    lo: Fraction
    hi: Fraction
    width: Fraction
    count: int

    @property
    def bins(self) -> int:
        return self.count

    def terms(self) -> Stored:
        return {"lo": str(self.lo), "hi": str(self.hi), "width": str(self.width), "bins": self.count}


class EvenTicks(Even):
    """Bins of whole ticks. Bin i starts at lo + ⌊i · width⌋, so a width need not be whole."""

    @cached_property
    def first(self) -> int:
        return int(self.lo)

    @cached_property
    def last(self) -> int:
        return int(self.hi)

    @cached_property
    def _reach(self) -> int:
        """No number in the arithmetic of its bins is larger."""
        return (abs(self.first) + abs(self.last)) * self.width.denominator + self.width.numerator

    @property
    def _fits_bigint(self) -> bool:
        return self._reach < 2**62

    def starts(self) -> Ticks:
        steps = np.arange(self.bins, dtype=np.int64 if self._fits_bigint else object)
        return self.as_ticks(steps * self.width.numerator // self.width.denominator + self.first)

    def index_sql(self, value: str, ticks: str) -> str:
        p, q = self.width.numerator, self.width.denominator
        index = f"CAST({ticks} AS {'BIGINT' if self._fits_bigint else 'HUGEINT'})"
        if self.type.sql == "INTEGER" and self._reach < 2**30:  # a cast would slow the scan
            index = ticks
        if self.first:
            index = f"({index} - {self.first})"
        if q > 1:
            index = f"({index} * {q} + {q - 1})"
        if p > 1:
            index = f"({index} // {p})"
        return f"least({index}, {self.bins - 1})" if self.type.half_open else index


class EvenFloats(Even):
    """Bins of floats. Bin i starts at the float nearest lo + i · width, so 0.3 opens a bin of width 0.1."""

    @cached_property
    def first(self) -> int:
        a, _, d = self._formula
        return self.type.float_tick(a / d)

    @cached_property
    def last(self) -> int:
        return self.type.float_tick(float(self.hi))

    @cached_property
    def _formula(self) -> tuple[float, float, float]:
        """(a, b, d) with edge i = (a + i·b) / d. If all are whole and below 2^53, only the division rounds."""
        d = math.lcm(self.lo.denominator, self.width.denominator)
        if d >= 2**53 or (abs(self.lo) + self.bins * self.width) * d >= 2**53:
            d = 1
        return float(self.lo * d), float(self.width * d), float(d)

    def edge_values(self) -> NDArray[np.float64]:
        """Before they are rounded to the type."""
        a, b, d = self._formula
        return (a + np.arange(self.count, dtype=np.float64) * b) / d

    def starts(self) -> Ticks:
        return self.type.float_ticks(self.edge_values())

    def nearest_edge_sql(self, value: str) -> tuple[str, str]:
        """The number of the edge that is nearest to a value, and the edge itself."""
        # The half is added first: a quotient that rounds to zero is an error in Postgres.
        lo, half, width = (double_sql(float(number)) for number in (self.lo, self.width / 2, self.width))
        number = f"floor(({value} - {lo} + {half}) / {width})"
        a, b, d = map(double_sql, self._formula)
        return f"CAST({number} AS INTEGER)", f"CAST(({a} + {number} * {b}) / {d} AS {self.type.sql})"

    def index_sql(self, value: str, ticks: str) -> str:
        """Division finds the nearest edge; comparing with that edge settles the side exactly."""
        number, edge = self.nearest_edge_sql(value)
        return f"least({number} - CAST({value} < {edge} AS INTEGER), {self.bins - 1})"


def even_axis(type_: ColumnType, lo: Fraction, hi: Fraction, width: Fraction, bins: int) -> Even:
    return (EvenFloats if type_.kind == "float" else EvenTicks)(type_, lo, hi, width, bins)


def restore(stored: Stored) -> Even:
    lo, hi, width = (Fraction(stored[name]) for name in ("lo", "hi", "width"))
    return even_axis(known_type(stored["type"]), lo, hi, width, stored["bins"])


def finest_width(type_: ColumnType, lo: Fraction, hi: Fraction) -> Fraction:
    """The narrowest bin that the type can tell from its neighbours between two bounds."""
    if type_.kind != "float":
        return Fraction(1)
    top = float(max(abs(lo), abs(hi)))
    return Fraction(max(16 * float(np.spacing(np.float32(top) if type_.sql == "FLOAT" else top)), 1e-300))


def double_sql(value: float) -> str:
    return f"CAST('{value!r}' AS DOUBLE)"
