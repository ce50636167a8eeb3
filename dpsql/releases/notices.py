"""What an analyst should know of an answer. It follows from the query and noisy values alone."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from dpsql.histograms.histogram import Histogram
from dpsql.histograms.lookups import Placed
from dpsql.histograms.pieces import Pieces
from dpsql.histograms.slices import Slices


@dataclass(frozen=True)
class Notices:
    name: str  # of the release
    histogram: Histogram

    def of_box(self, sides: Sequence[Placed | Slices]) -> list[str]:
        found = [self.split] if any(side.splits_a_bin for side in sides) else []
        for place, side in enumerate(sides):
            found += self.left_out(place, side.left_out) if side.left_out else ()
        return found

    def of_pieces(self, pieces: Pieces) -> list[str]:
        return self.of_box(pieces.slices)

    @property
    def split(self) -> str:
        return (
            f"A bound falls inside a bin of {self.name!r}, so the answer takes a share of that bin "
            "as if its rows were spread evenly. dp_bins shows where the bins begin."
        )

    @property
    def may_split(self) -> str:
        return self.split.replace("A bound falls", "A bound may fall").replace(", so", "; then")

    @property
    def only_clear(self) -> str:
        return "min, max, mode and DISTINCT see only the bins that clearly hold rows, so rare values are missed."

    def middles(self, place: int) -> str:
        column = self.histogram.frame.columns[place]
        return f"Each bin of {column} in {self.name!r} holds many values, so its middle stands for all of its rows."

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

    def at_bound(self, place: int, tails: Iterable[int]) -> list[str]:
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
