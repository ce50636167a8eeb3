"""What a method may know of an axis."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Layout:
    """`bins` cells from `first` on are the bins. The other cells are tails, which have no neighbours."""

    cells: int
    first: int
    bins: int
    ordered: bool = True  # keys have no order
    heaped: bool = False  # the bins are by turns one value and the open stretch after it, and end with one value

    @staticmethod
    def plain(bins: int) -> "Layout":
        return Layout(bins, 0, bins)

    @property
    def inside(self) -> slice:
        return slice(self.first, self.first + self.bins)
