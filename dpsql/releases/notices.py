"""What an analyst should know of an answer. It follows from the query and noisy values alone.

Where rows lie inside a bin is covered by the error bars, so it gets a notice only where it could move an answer much.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from dpsql.histograms.error_tree import Floats
from dpsql.histograms.histogram import Histogram
from dpsql.histograms.lookups import Placed
from dpsql.histograms.pieces import Pieces
from dpsql.histograms.slices import Slices

_MUCH = 0.05


@dataclass(frozen=True)
class Notices:
    name: str  # of the release
    histogram: Histogram
    _prefixes: dict[int, Floats] = field(default_factory=dict)

    def of_box(self, sides: Sequence[Placed]) -> list[str]:
        found = []
        for place, side in enumerate(sides):
            if side.split:
                prefix = self._prefix(place)
                doubt = sum(prefix[cell + 1] - prefix[cell] for cell in side.split)
                taken = sum(prefix[index] * factor for index, factor in side.terms)
                found += [self.split(place)] * self._is_much(doubt, taken)
            if side.left_out:
                found += self.left_out(place, side.left_out)
        return found

    def of_pieces(self, pieces: Pieces) -> list[str]:
        found = []
        for place, slices in enumerate(pieces.slices):
            found += [self.split(place)] * self._splits_much(place, slices) + self.left_out(place, slices.left_out)
        return found

    def _splits_much(self, place: int, slices: Slices) -> bool:
        """Each stretch from one split bin to the next may be an answer of its own."""
        atoms = slices.atoms
        if not (split := slices.partial & (atoms.share > 0)).any():
            return False
        rows, starts = (
            np.diff(self._prefix(place))[atoms.cell],
            np.flatnonzero(np.diff(atoms.cell, prepend=atoms.cell[0]) == 0),
        )
        doubts, stretches = (np.add.reduceat(rows * share, starts) for share in (split, atoms.share))
        return any(map(self._is_much, doubts, stretches))

    def _is_much(self, doubt: float, whole: float) -> bool:
        """With no noise to hide in, any doubt is."""
        return bool(self.histogram.noiseless or doubt >= _MUCH * whole)

    def _prefix(self, place: int) -> Floats:
        """Of one axis, summed over the others."""
        if place not in self._prefixes:
            counts = self.histogram.counts
            rows = counts.sum(axis=tuple(other for other in range(counts.ndim) if other != place))
            self._prefixes[place] = np.append(0, np.maximum(rows, 0).cumsum())
        return self._prefixes[place]

    def split(self, place: int, falls: str = "falls") -> str:
        return (
            f"A bound on {self.histogram.frame.columns[place]} {falls} inside a bin of {self.name!r}, whose rows are "
            "taken to be spread evenly. dp_low and dp_high allow for that."
        )

    def may_split(self, place: int) -> str:
        return self.split(place, "may fall")

    @property
    def only_clear(self) -> str:
        return "min, max, mode and DISTINCT see only the bins that clearly hold rows, so rare values are missed."

    def middles(self, place: int) -> list[str]:
        """If the bins of the middle half of the rows are wide beside that half."""
        axis, column = self.histogram.frame.axes[place], self.histogram.frame.columns[place]
        prefix = self._prefix(place)[axis.lead : axis.lead + axis.bins + 1]
        first, last = (prefix.searchsorted(prefix[0] + (prefix[-1] - prefix[0]) * np.array([0.25, 0.75])) - 1).clip(0)
        rows, edges = np.diff(prefix)[first : last + 1], axis.edges[first : last + 2]
        widths = axis.type.distance(edges[:-1], edges[1:] - 1)
        spread = float(axis.type.distance(edges[:1], edges[-1:] - 1)[0])
        wide = self._is_much(float(np.dot(rows, widths)), rows.sum() * spread + 1e-300)
        text = f"The bins of {column} in {self.name!r} are wide, and the middle of each stands for its rows."
        return [f"{text} dp_low and dp_high allow for that."] * wide

    def told_apart(self, place: int) -> str:
        return (
            f"A bin of {self.name!r} holds values of {self.histogram.frame.columns[place]} that this query tells "
            "apart, so all of its rows are counted under one of them. No error bar covers that."
        )

    def left_out(self, place: int, tails: Iterable[int]) -> list[str]:
        column = self.histogram.frame.columns[place]
        if not self.histogram.frame.axes[place].ordered:
            text = f"Rows whose {column} is none of the keys of {self.name!r} are left out: it cannot tell them apart."
            return [text for _ in self._filled(place, tails)]
        return [
            f"Rows with {column} {side} {bound} are left out: {self.name!r} knows about how many there are, "
            f"but not where they lie. {column} {sign} {bound} counts them all."
            for side, sign, bound in self._filled(place, tails)
        ]

    def at_bound(self, place: int, tails: Iterable[int], fraction: float) -> list[str]:
        """A tail does not move a quantile, if it is far smaller than the `fraction` of rows beyond that."""
        prefix = self._prefix(place)
        tails = [cell for cell in tails if self._is_much(prefix[cell + 1] - prefix[cell], fraction * prefix[-2])]
        return [
            f"Rows with {self.histogram.frame.columns[place]} {side} {bound} are counted as just {side} it: "
            f"{self.name!r} does not know how far they lie, and no error bar covers that."
            for side, _, bound in self._filled(place, tails)
        ]

    def _filled(self, place: int, tails: Iterable[int]) -> list[tuple[str, str, str]]:
        """The side, the sign and the bound of each tail that clearly holds rows."""
        axis, found = self.histogram.frame.axes[place], []
        for cell in tails:
            if self.histogram.clearly_holds_rows(place, cell):
                above = (">", axis.last) if axis.shown_end == axis.last else (">=", axis.shown_end)
                side, (sign, tick) = ("below", ("<", axis.first)) if cell < axis.lead else ("above", above)
                found.append((side, sign, axis.type.text(tick)))
        return found
