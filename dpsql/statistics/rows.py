"""What an aggregate is given, and what it gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from dpsql.histograms.error_tree import Floats
from dpsql.histograms.pieces import Group
from dpsql.statistics.scales import PLAIN, Number, Scale

SOME_ROWS = 0.98  # the confidence that a group is not empty, below which it has no mean


@dataclass(frozen=True)
class Values:
    """An argument's value on each entry of a group, and how far below and above that a row's own may lie."""

    scale: Scale
    exact: Sequence[Number] | None  # where each entry has one value, and it is a whole number
    middle: Floats
    below: Floats
    above: Floats

    @staticmethod
    def of(scale: Scale, middles: Sequence[Any], ends: Sequence[Sequence[Any]]) -> "Values":
        """`ends` has two lists for each column with wide bins: the values with it at its lowest and highest."""
        numbers = scale.numbers(middles)
        centre = np.array(numbers, dtype=float)
        shift, below, above = np.zeros((3, len(centre)))
        for pair in () if scale.discrete else zip(ends[::2], ends[1::2], strict=True):
            low, high = (_offsets(scale, side, middles, centre) for side in pair)
            shift += _off_centre(low, high)
            below -= np.minimum(np.minimum(low, high), 0)
            above += np.maximum(np.maximum(low, high), 0)
        exact = scale.whole and not (below.any() or above.any())
        return Values(scale, numbers if exact else None, centre + shift, below + shift, above - shift)

    def part(self, chosen: Any) -> "Values":
        exact = None if self.exact is None else np.array(self.exact, dtype=object)[chosen].tolist()
        return Values(self.scale, exact, self.middle[chosen], self.below[chosen], self.above[chosen])

    def at(self, entry: int) -> Number:
        return float(self.middle[entry]) if self.exact is None else self.exact[entry]

    @property
    def lowest(self) -> Floats:
        return self.middle - self.below

    @property
    def highest(self) -> Floats:
        return self.middle + self.above


def _offsets(scale: Scale, side: Sequence[Any], middles: Sequence[Any], centre: Floats) -> Floats:
    """An end at which the expression fails, or is infinite, is taken for the middle."""
    filled = [middle if value is None else value for value, middle in zip(side, middles, strict=True)]
    with np.errstate(invalid="ignore"):
        offsets: Floats = np.array(scale.numbers(filled), dtype=float) - centre
    return np.where(np.isfinite(offsets), offsets, 0)


def _off_centre(low: Floats, high: Floats) -> Floats:
    """A bin's middle may be half a tick from its centre. More than that is a curve, as of ln(x) near zero."""
    nearer = np.minimum(np.abs(low), np.abs(high))
    most = np.where(nearer > 0, nearer / 2, np.inf)
    return np.asarray(np.clip((low + high) / 2, -most, most))


@dataclass(frozen=True)
class Rows:
    group: Group
    arguments: Sequence[Values]
    confidence: float | None  # None where no bar is wanted

    @property
    def weights(self) -> Floats:
        return self.group.weights

    @cached_property
    def count(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def whole_weights(self) -> list[int] | None:
        rounded = np.rint(self.weights)
        return rounded.astype(np.int64).tolist() if np.abs(self.weights - rounded).max(initial=0) < 1e-6 else None

    @property
    def surely_some(self) -> bool:
        """Whether noise could not account for all of the rows."""
        return self.count >= 0.5 and self.count > self.group.reach(SOME_ROWS) * self.group.deviation()

    def part(self, chosen: Any) -> "Rows":
        return Rows(self.group.part(chosen), [values.part(chosen) for values in self.arguments], self.confidence)


@dataclass(frozen=True)
class Figure:
    """An aggregate's estimate and bar. The gradient says how it moves with each entry's weight, up to a factor."""

    estimate: Number | None
    low: Number | None = None
    high: Number | None = None
    gradient: Floats | None = None
    scale: Scale = PLAIN


NOTHING = Figure(None)
