"""A release in memory, and how a set of values becomes lookups on its prefix sums."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.ranges import Ranges
from dpsql.store.releases import Arrays, Record, Releases, clearly_not_empty

BELOW, ABOVE, NULL = range(3)
Cut = tuple[int, float]  # whole bins, and a share of the next


@dataclass
class Lookup:
    """What a set of values takes from one part of a release."""

    part: int
    spans: list[tuple[Cut, Cut]] = field(default_factory=list)
    tails: list[int] = field(default_factory=list)  # counted
    left_out: list[int] = field(default_factory=list)  # tails that the set covers only in part
    doubtful: bool = False  # the part mixes other keys, and only some of them are asked for

    @property
    def splits_a_bin(self) -> bool:
        return any(start[1] or end[1] for start, end in self.spans)


class Release:
    def __init__(self, record: Record, stored: Releases) -> None:
        self.record, self.axis, self._stored = record, record.axis, stored

    @cached_property
    def arrays(self) -> Arrays:
        return self._stored.arrays(self.record)

    @cached_property
    def prefix(self) -> NDArray[np.float64]:
        """For each part, the count before each bin, and last the count of all."""
        return np.pad(self.arrays["_dp_prefix"], ((0, 0), (1, 0)))

    def lookup(self, values: Ranges, part: int = 0) -> Lookup:
        axis, type_ = self.axis, self.axis.type
        lookup = Lookup(part, tails=[NULL] * values.null)
        for first, last in values.spans:
            if first <= axis.last and last >= axis.first:
                lookup.spans.append((axis.cut(first), axis.cut(last + 1)))
            if first < axis.first:
                (lookup.tails if first <= type_.least and last >= axis.first - 1 else lookup.left_out).append(BELOW)
            if last > axis.last:
                (lookup.tails if last >= type_.most and first <= axis.last + 1 else lookup.left_out).append(ABOVE)
        return lookup

    def estimate(self, lookup: Lookup) -> float:
        prefix = self.prefix[lookup.part]
        total = self.tail_total(lookup)
        for start, end in lookup.spans:
            total += _before(prefix, end) - _before(prefix, start)
        return total

    def tail_total(self, lookup: Lookup) -> float:
        return float(sum(self.record.tails[lookup.part][tail] for tail in lookup.tails))

    def clearly_holds_rows(self, part: int, tail: int) -> bool:
        return self.record.tails[part][tail] > clearly_not_empty(self.record.row_eps)

    def part_holds_rows(self, part: int) -> bool:
        total = self.prefix[part, -1] + sum(self.record.tails[part])
        return bool(total > clearly_not_empty(self.record.row_eps) + 3 * math.sqrt(self.arrays["_dp_detail"][part, -1]))

    def notices(self, lookups: Sequence[Lookup]) -> list[str]:
        """What the analyst should know of an answer. It follows from the query and noisy values alone."""
        notices = [self.split_notice] if any(lookup.splits_a_bin for lookup in lookups) else []
        tails = {tail for one in lookups for tail in one.left_out if self.clearly_holds_rows(one.part, tail)}
        for lookup in lookups:
            if lookup.doubtful and self.part_holds_rows(lookup.part):
                notices.append(self.others_notice(self.record.by_column))
        return notices + [self.tail_notice(tail) for tail in sorted(tails)]

    @property
    def split_notice(self) -> str:
        return (
            f"A bound falls inside a bin of {self.record.name!r}, so the answer takes a share of that bin "
            "as if its rows were spread evenly. dp_bins shows where the bins begin."
        )

    def others_notice(self, column: str | None) -> str:
        return (
            f"Rows whose {column} is none of the keys of {self.record.name!r} are left out: it cannot tell them apart."
        )

    def tail_notice(self, tail: int) -> str:
        if self.axis.type.kind == "category":
            return self.others_notice(self.record.column)
        side, sign, tick = ("below", "<", self.axis.first) if tail == BELOW else ("above", ">", self.axis.last)
        bound = self.axis.type.text(tick)
        return (
            f"Rows {side} {bound} are left out: {self.record.name!r} knows about how many there are, "
            f"but not where they lie. {self.record.column} {sign} {bound} counts them all."
        )


def _before(prefix: NDArray[np.float64], cut: Cut) -> float:
    index, share = cut
    before = prefix.item(index)
    return before + share * (prefix.item(index + 1) - before) if share else before


def as_count(estimate: float) -> int:
    """An estimate as COUNT shows it."""
    return max(math.floor(estimate + 0.5), 0)
