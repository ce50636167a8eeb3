"""Sets of a column's values, as closed ranges of ticks."""

from collections.abc import Iterable
from typing import NamedTuple

from dpsql.axes.types import ColumnType


class Ranges(NamedTuple):
    """Sorted closed ranges that neither overlap nor touch, and perhaps NULL."""

    spans: tuple[tuple[int, int], ...] = ()
    null: bool = False

    @staticmethod
    def of(spans: Iterable[tuple[int, int]], null: bool = False) -> "Ranges":
        merged: list[tuple[int, int]] = []
        for first, last in sorted(span for span in spans if span[0] <= span[1]):
            if merged and first <= merged[-1][1] + 1:
                merged[-1] = (merged[-1][0], max(merged[-1][1], last))
            else:
                merged.append((first, last))
        return Ranges(tuple(merged), null)

    @staticmethod
    def everything(type_: ColumnType) -> "Ranges":
        return Ranges(((type_.least, type_.most),), null=True)

    @staticmethod
    def between(type_: ColumnType, first: int, last: int) -> "Ranges":
        first, last = max(first, type_.least), min(last, type_.most)
        return Ranges(((first, last),) if first <= last else ())

    @staticmethod
    def union(sets: Iterable["Ranges"]) -> "Ranges":
        sets = list(sets)
        return Ranges.of((span for one in sets for span in one.spans), any(one.null for one in sets))

    @staticmethod
    def intersection(type_: ColumnType, sets: Iterable["Ranges"]) -> "Ranges":
        return Ranges.union(one.complement(type_) for one in sets).complement(type_)

    def complement(self, type_: ColumnType, null: bool | None = None) -> "Ranges":
        starts = [type_.least, *(last + 1 for _, last in self.spans)]
        ends = [*(first - 1 for first, _ in self.spans), type_.most]
        gaps = tuple(gap for gap in zip(starts, ends, strict=True) if gap[0] <= gap[1])
        return Ranges(gaps, not self.null if null is None else null)

    def within(self, first: int, last: int) -> list[tuple[int, int]]:
        """The parts of the spans from one tick to another."""
        return [(max(a, first), min(b, last)) for a, b in self.spans if a <= last and b >= first]
