"""Evenly spaced bins. Each formula stands in Python, for lookups, beside its SQL twin, for counting."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.types import ColumnType


@dataclass(frozen=True)
class Grid(ABC):
    """`bins` bins from `lo` to `hi`, both inclusive. The three numbers are ticks, or for floats values."""

    type: ColumnType
    lo: Fraction
    hi: Fraction
    width: Fraction
    bins: int

    @property
    @abstractmethod
    def last(self) -> int:
        """The highest tick of the last bin."""

    @abstractmethod
    def start(self, index: int) -> int:
        """The lowest tick of a bin."""

    @abstractmethod
    def start_sql(self, index: str) -> str:
        """SQL for the lowest value of a bin."""

    @abstractmethod
    def index(self, tick: int) -> int:
        """The bin of a tick within the bounds."""

    @abstractmethod
    def index_sql(self, value: str, ticks: str) -> str:
        """SQL for the bin of a value within the bounds, given also in ticks. It cannot fail on one."""

    @abstractmethod
    def distance(self, start: int, end: int) -> float:
        """How far apart two ticks are, for sharing out a bin."""

    @abstractmethod
    def edges(self) -> NDArray[Any]:
        """Where each bin starts and the last one ends: in ticks from `lo`, or for DOUBLE as values."""

    @cached_property
    def first(self) -> int:
        return self.start(0)

    @property
    def single_valued(self) -> bool:
        return self.last + 1 - self.first == self.bins

    def end(self, index: int) -> int:
        """The tick just past a bin."""
        return self.last + 1 if index == self.bins - 1 else self.start(index + 1)

    def cut(self, tick: int) -> tuple[int, float]:
        """How many bins lie wholly below a tick, and what share of the next one does."""
        if tick <= self.first:
            return 0, 0.0
        if tick > self.last:
            return self.bins, 0.0
        index = self.index(tick)
        start = self.start(index)
        if tick == start:
            return index, 0.0
        return index, max(self.distance(start, tick) / self.distance(start, self.end(index)), math.ulp(0.0))

    def end_sql(self, index: str) -> str:
        """SQL for the `hi` that a bin shows."""
        inner = self.start_sql(f"({index} + 1)")
        if not self.type.half_open:
            inner = self.type.value_sql(f"({self.type.ticks_sql(inner)} - 1)")
        return f"CASE WHEN {index} < {self.bins - 1} THEN {inner} ELSE {self.type.literal(self.last)} END"


class TickGrid(Grid):
    """Bins of whole ticks. Bin i starts at lo + ⌊i · width⌋, so a width need not be whole."""

    @cached_property
    def last(self) -> int:
        return int(self.hi)

    @cached_property
    def _terms(self) -> tuple[int, int, int]:
        return int(self.lo), self.width.numerator, self.width.denominator

    @property
    def _integer(self) -> str:
        return "BIGINT" if (abs(self.lo) + abs(self.hi) + self.width) * self.width.denominator < 2**62 else "HUGEINT"

    def start(self, index: int) -> int:
        lo, p, q = self._terms
        return lo + index * p // q

    def start_sql(self, index: str) -> str:
        lo, p, q = self._terms
        return self.type.value_sql(f"(CAST({index} AS {self._integer}) * {p} // {q} + {lo})")

    def index(self, tick: int) -> int:
        lo, p, q = self._terms
        return min(((tick - lo + 1) * q - 1) // p, self.bins - 1)

    def index_sql(self, value: str, ticks: str) -> str:
        lo, p, q = self._terms
        index = f"CAST({ticks} AS {self._integer})"
        if lo:
            index = f"({index} - {lo})"
        if q > 1:
            index = f"({index} * {q} + {q - 1})"
        if p > 1:
            index = f"({index} // {p})"
        return f"least({index}, {self.bins - 1})" if self.type.half_open else index

    def distance(self, start: int, end: int) -> float:
        return end - start

    def edges(self) -> NDArray[Any]:
        lo, p, q = self._terms
        starts = np.arange(self.bins, dtype=np.int64 if self._integer == "BIGINT" else object) * p // q
        return np.append(starts.astype(np.int64), self.last + 1 - lo)


class FloatGrid(Grid):
    """Bins of floats. Bin i starts at the float nearest lo + i · width, so 0.3 opens a bin of width 0.1."""

    @cached_property
    def last(self) -> int:
        return self.type.float_tick(float(self.hi))

    @cached_property
    def _terms(self) -> tuple[float, float, float]:
        """(a, b, d) with edge i = (a + i·b) / d. If all are whole and below 2^53, only the division rounds."""
        d = math.lcm(self.lo.denominator, self.width.denominator)
        if d >= 2**53 or (abs(self.lo) + self.bins * self.width) * d >= 2**53:
            d = 1
        return float(self.lo * d), float(self.width * d), float(d)

    def start(self, index: int) -> int:
        a, b, d = self._terms
        return self.type.float_tick((a + index * b) / d)

    def start_sql(self, index: str) -> str:
        a, b, d = map(double_sql, self._terms)
        return f"CAST(({a} + {index} * {b}) / {d} AS {self.type.sql})"

    def index(self, tick: int) -> int:
        edge = round((self.type.float_value(tick) - float(self.lo)) / float(self.width))
        return min(edge - (tick < self.start(edge)), self.bins - 1)

    def index_sql(self, value: str, ticks: str) -> str:
        # Division finds the nearest edge; comparing with that edge settles the side exactly.
        # The half is added first: a quotient that rounds to zero is an error in Postgres.
        lo, half, width = (double_sql(float(number)) for number in (self.lo, self.width / 2, self.width))
        edge = f"floor(({value} - {lo} + {half}) / {width})"
        return f"least(CAST({edge} AS INTEGER) - CAST({value} < {self.start_sql(edge)} AS INTEGER), {self.bins - 1})"

    def distance(self, start: int, end: int) -> float:
        return self.type.float_value(end) - self.type.float_value(start)

    def edges(self) -> NDArray[Any]:
        a, b, d = self._terms
        return np.append((a + np.arange(self.bins) * b) / d, self.type.float_value(self.last + 1))


def grid(type_: ColumnType, lo: Fraction, hi: Fraction, width: Fraction, bins: int) -> Grid:
    return (FloatGrid if type_.kind == "float" else TickGrid)(type_, lo, hi, width, bins)


def finest_width(type_: ColumnType, lo: Fraction, hi: Fraction) -> Fraction:
    """The narrowest bin that the type can tell from its neighbours between two bounds."""
    if type_.kind != "float":
        return Fraction(1)
    top = float(max(abs(lo), abs(hi)))
    return Fraction(max(16 * float(np.spacing(np.float32(top) if type_.sql == "FLOAT" else top)), 1e-300))


def double_sql(value: float) -> str:
    return f"CAST('{value!r}' AS DOUBLE)"
