"""What an analyst should know of an answer. It follows from the query and noisy values alone.

Where rows lie inside a bin is covered by the error bars, so it gets a notice only where it could move an answer much.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dpsql.axes.axis import Axis
from dpsql.histograms.error_tree import Floats
from dpsql.histograms.histogram import Histogram
from dpsql.histograms.lookups import Placed
from dpsql.histograms.slices import Slices
from dpsql.releases.faint_tails import FaintTails

_MUCH = 0.05

ONLY_CLEAR = "min, max, mode and DISTINCT see only the bins that clearly hold rows, so rare values are missed."
ALL_MATCH = (
    "Noise hides which rows of this outer join have no match, so most of those are missed, and no error bar covers "
    "that. To find them, group by the other table's key and ask for dp_low(count(…)) = 0 of a protected column."
)


@dataclass(frozen=True)
class Notices:
    """About one axis."""

    name: str  # of the release
    histogram: Histogram
    place: int
    found_bounds: Sequence[str]  # of lo and hi

    def of_lookups(self, side: Placed) -> list[str]:
        found = self.left_out(side.left_out) if side.left_out else []
        if side.split:
            doubt = sum(self._prefix[cell + 1] - self._prefix[cell] for cell in side.split)
            taken = sum(self._prefix[index] * factor for index, factor in side.terms)
            found += [self.split()] * self._is_much(doubt, taken)
        return found

    def of_slices(self, slices: Slices) -> list[str]:
        return [self.split()] * self._splits_much(slices) + self.left_out(slices.left_out)

    def _splits_much(self, slices: Slices) -> bool:
        """Each stretch from one split bin to the next may be an answer of its own."""
        atoms = slices.atoms
        if not (slices.any_partial and (split := slices.partial & (atoms.share > 0)).any()):
            return False
        rows, starts = (
            np.diff(self._prefix)[atoms.cell],
            np.flatnonzero(np.diff(atoms.cell, prepend=atoms.cell[0]) == 0),
        )
        doubts, stretches = (np.add.reduceat(rows * share, starts) for share in (split, atoms.share))
        return any(map(self._is_much, doubts, stretches))

    def _is_much(self, doubt: float, whole: float) -> bool:
        """With no noise to hide in, any doubt is."""
        return bool(self.histogram.noiseless or doubt >= _MUCH * whole)

    @cached_property
    def _prefix(self) -> Floats:
        """Summed over the other axes."""
        counts = self.histogram.counts
        rows = counts.sum(axis=tuple(other for other in range(counts.ndim) if other != self.place))
        return np.append(0, np.maximum(rows, 0).cumsum())

    @property
    def _axis(self) -> Axis:
        return self.histogram.frame.axes[self.place]

    @property
    def _column(self) -> str:
        return self.histogram.frame.columns[self.place]

    def clearly_holds_rows(self, cell: int) -> bool:
        return self.histogram.clearly_holds_rows(self.place, cell)

    def split(self, falls: str = "falls") -> str:
        return (
            f"A bound on {self._column} {falls} inside a bin of {self.name!r}, whose rows are "
            "taken to be spread evenly. dp_low and dp_high allow for that."
        )

    @cached_property
    def middles(self) -> list[str]:
        """If the bins of the middle half of the rows are wide beside that half."""
        axis, column = self._axis, self._column
        prefix = self._prefix[axis.lead : axis.lead + axis.bins + 1]
        first, last = (prefix.searchsorted(prefix[0] + (prefix[-1] - prefix[0]) * np.array([0.25, 0.75])) - 1).clip(0)
        rows, edges = np.diff(prefix)[first : last + 1], axis.edges[first : last + 2]
        widths = axis.type.distance(edges[:-1], edges[1:] - 1)
        spread = float(axis.type.distance(edges[:1], edges[-1:] - 1)[0])
        wide = self._is_much(float(np.dot(rows, widths)), rows.sum() * spread + 1e-300)
        text = f"The bins of {column} in {self.name!r} are wide, and the middle of each stands for its rows."
        return [f"{text} dp_low and dp_high allow for that."] * wide

    def told_apart(self) -> str:
        return (
            f"A bin of {self.name!r} holds values of {self._column} that this query tells "
            "apart, so all of its rows are counted under one of them. No error bar covers that."
        )

    def periods(self) -> str:
        from dpsql.histograms.batches import timeline_of  # only a series pays for it

        covered = timeline_of(self.histogram.frame).covered
        return f"The series {self.name!r} covers {self._column} {covered}. Other rows are not counted."

    def left_out(self, tails: Iterable[int]) -> list[str]:
        column = self._column
        if not self._axis.counts_tails:
            return [self.periods()] * bool(list(tails))
        if not self._axis.ordered:
            text = f"Rows whose {column} is none of the keys of {self.name!r} are left out: it cannot tell them apart."
            return [text for _ in self._filled(tails)]
        return [
            f"Rows with {column} {side} {bound} are left out: {self.name!r} knows about how many there are, "
            f"but not where they lie. {column} {sign} {bound} counts them all."
            for side, sign, bound in self._filled(tails)
        ]

    def at_bound(self, tails: Iterable[int], fraction: float) -> list[str]:
        """A tail does not move a quantile, if it is far smaller than the `fraction` of rows beyond that."""
        prefix = self._prefix
        tails = [cell for cell in tails if self._is_much(prefix[cell + 1] - prefix[cell], fraction * prefix[-2])]
        return [
            f"Rows with {self._column} {side} {bound} are counted as just {side} it: "
            f"{self.name!r} does not know how far they lie, and no error bar covers that."
            for side, _, bound in self._filled(tails)
        ]

    @cached_property
    def faint_tails(self) -> FaintTails:
        rows = np.diff(self._prefix)
        return FaintTails(self.name, self.histogram, self.place, self._axis, self._column, rows, self.found_bounds)

    def _filled(self, tails: Iterable[int]) -> list[tuple[str, str, str]]:
        """The side, the sign and the bound of each tail that clearly holds rows."""
        axis, found = self._axis, []
        for cell in tails:
            if self.clearly_holds_rows(cell):
                above = (">", axis.last) if axis.shown_end == axis.last else (">=", axis.shown_end)
                side, (sign, tick) = ("below", ("<", axis.first)) if cell < axis.lead else ("above", above)
                found.append((side, sign, axis.type.text(tick)))
        return found
