"""An axis maps every value of a column to one cell.

In the order of their values, the cells are: what lies below the bins, the bins, what lies above them, and NULL. A tail
that no value of the type can reach is left out. To add a kind of axis, add a module here with a subclass of Axis and
a function `restore`; the module's name is stored as the kind.
"""

import importlib
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.layout import Layout
from dpsql.axes.types import ColumnType, Ticks
from dpsql.errors import DPSQLError

Stored = dict[str, Any]  # as JSON
Span = tuple[int, int]  # ticks, both inclusive


@dataclass(frozen=True)
class Cells(ABC):
    """What counting needs of an axis."""

    type: ColumnType
    ordered: ClassVar[bool] = True
    counts_tails: ClassVar[bool] = True  # otherwise the rows outside the bins are never looked at

    @property
    @abstractmethod
    def bins(self) -> int: ...

    @property
    @abstractmethod
    def first(self) -> int:
        """The lowest tick of the first bin."""

    @property
    @abstractmethod
    def last(self) -> int:
        """The highest tick of the last bin."""

    @abstractmethod
    def index_sql(self, value: str, ticks: str) -> str:
        """SQL for the bin of a value within the bounds, given also in ticks. It cannot fail on one.

        It is NULL for NULL, unless the type is `half_open`.
        """

    @cached_property
    def lead(self) -> int:
        """The cell of the first bin."""
        return int(self.first > self.type.least)

    @cached_property
    def tails(self) -> dict[int, Span]:
        """The cells below and above the bins, with what they hold."""
        below, above = (self.type.least, self.first - 1), (self.last + 1, self.type.most)
        return {cell: span for cell, span in ((0, below), (self.lead + self.bins, above)) if span[0] <= span[1]}

    @cached_property
    def null(self) -> int:
        return self.bins + len(self.tails)

    @property
    def cells(self) -> int:
        return self.null + 1

    @property
    def layout(self) -> Layout:
        return Layout(self.cells, self.lead, self.bins, self.ordered)


class Axis(Cells):
    @abstractmethod
    def starts(self) -> Ticks:
        """The lowest tick of each bin."""

    @abstractmethod
    def terms(self) -> Stored:
        """What its module's `restore` needs, besides the type."""

    @property
    def stored(self) -> Stored:
        return {"kind": type(self).__module__.rpartition(".")[2], "type": self.type.sql, **self.terms()}

    @cached_property
    def single_valued(self) -> bool:
        return self.last + 1 - self.first == self.bins

    @property
    def shown_end(self) -> int:
        """The `hi` that the last bin shows."""
        return self.last

    def as_ticks(self, ticks: Any) -> Ticks:
        """Ticks near the bins, as an array that holds them exactly."""
        fits = self.type.kind == "float" or max(abs(self.first), abs(self.last)) < 2**62
        return np.asarray(ticks, dtype=np.int64 if fits else object)

    @cached_property
    def edges(self) -> Ticks:
        """Where each bin starts, and the tick just past the last."""
        return np.concatenate([self.starts(), self.as_ticks([self.last + 1])])

    def place(self, ticks: Ticks) -> tuple[NDArray[np.intp], NDArray[np.float64] | None]:
        """For ticks from `first` to just past `last`: how many bins lie wholly below, and what share of the next.

        The shares are None where no tick is inside a bin.
        """
        if self.single_valued:
            return (ticks - self.first).astype(np.intp, copy=False), None
        index = self.edges.searchsorted(ticks, side="right") - 1
        start = self.edges[index]
        inside = ticks > start
        if not inside.any():
            return index, None
        start, end, shares = start[inside], self.edges[index[inside] + 1], np.zeros(index.shape)
        share = self.type.distance(start, ticks[inside]) / self.type.distance(start, end)
        shares[inside] = np.maximum(share, math.ulp(0.0))
        return index, shares

    def place_few(self, ticks: list[int]) -> list[tuple[int, float]]:
        """`place`, without the cost of NumPy where a subtraction does."""
        if self.single_valued:
            return [(tick - self.first, 0.0) for tick in ticks]
        index, shares = self.place(self.as_ticks(ticks))
        return list(zip(index.tolist(), [0.0] * len(ticks) if shares is None else shares.tolist(), strict=True))

    def shown_bins(self) -> tuple[NDArray[np.intp], Ticks, Ticks]:
        """The bins as dp_bins shows them: the first of `bins` in each, and its `lo` and `hi`."""
        highs = self.edges[1:] - (not self.type.half_open)
        highs[-1] = self.shown_end
        return np.arange(self.bins), self.edges[:-1], highs

    @property
    def shown_count(self) -> int:
        return self.bins


def restore_axis(stored: Stored) -> Axis:
    try:
        restore = importlib.import_module(f"dpsql.axes.{stored['kind']}").restore
    except (ImportError, AttributeError):
        raise DPSQLError(f"A release has bins of the unknown kind {stored['kind']!r}. Upgrade dpsql.") from None
    axis: Axis = restore(stored)
    return axis
