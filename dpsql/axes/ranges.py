"""Sets of a column's values, as closed ranges of ticks."""

from collections.abc import Iterable
from dataclasses import dataclass

from dpsql.axes.types import ColumnType


@dataclass(frozen=True)
class Ranges:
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
    def between(type_: ColumnType, first: int, last: int) -> "Ranges":
        return Ranges.of([(max(first, type_.least), min(last, type_.most))])
