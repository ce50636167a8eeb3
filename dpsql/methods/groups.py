"""Groups of neighbouring bins: what every kind of smoothing chooses, and what is then measured."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from dpsql.histograms.error_tree import ErrorTree
from dpsql.methods.estimate import Estimate
from dpsql.methods.line import Line
from dpsql.methods.tree import Level
from dpsql.privacy.budget import Budget
from dpsql.privacy.noise import Counts, Floats, measure, variance
from dpsql.progress import progress

_STEPS_A_BLOCK = 20_000_000  # about a tenth of a second, if no start can be dropped


@dataclass(frozen=True)
class Groups:
    sizes: Counts
    first_pass: Level | None = None  # noisy bins that were paid for while choosing

    def sums(self, values: Counts | Floats) -> Counts:
        return np.asarray(np.add.reduceat(values, np.cumsum(self.sizes) - self.sizes))

    def pooled(self, measured: Level) -> Level:
        """The groups' noisy counts, improved by the first pass if there was one."""
        if self.first_pass is None:
            return measured
        earlier, earlier_variance = self.sums(self.first_pass.noisy), self.sums(self.first_pass.variance)
        weight = measured.variance / (measured.variance + earlier_variance)
        return Level(1, measured.noisy + weight * (earlier - measured.noisy), weight * earlier_variance)

    def spread(self, totals: Floats, variances: Floats) -> Line:
        """k of a group's g bins carry (k/g)² of its variance; counting k/g of it errs on the safe side."""
        counts, shares = (np.repeat(values / self.sizes, self.sizes) for values in (totals, variances))
        return Line(counts, [Level(1, counts, shares)])


Plan = Callable[[Counts, Budget], Line]
Chooser = Callable[[Counts, Budget], Groups]
Measurer = Callable[[Counts, Groups, Budget], Line]


def noisy_level(counts: Counts, budget: Budget) -> Level:
    return Level(1, measure(counts, budget).astype(float), np.full(len(counts), variance(budget.eps)))


def noisy_cells(counts: Counts, budget: Budget) -> Estimate:
    cells = noisy_level(counts.ravel(), budget)
    return Estimate(cells.noisy.reshape(counts.shape), lambda: ErrorTree.independent(cells.variance))


def each_group(counts: Counts, groups: Groups, budget: Budget) -> Line:
    """Noise on each group's count. The groups are disjoint and were chosen privately, so `measure`'s proof holds."""
    pooled = groups.pooled(noisy_level(groups.sums(counts), budget))
    return groups.spread(pooled.noisy, pooled.variance)


def smoothed(choose: Chooser, share: Fraction, then: Measurer = each_group) -> Plan:
    """Spend a share of the budget on choosing groups, and the rest on measuring them."""

    def plan(counts: Counts, budget: Budget) -> Line:
        choosing, measuring = budget.split(share)
        return then(counts, choose(counts, choosing), measuring)

    return plan


def blocks(bins: int, quadratic: bool) -> Iterator[tuple[int, int]]:
    """The group ends 1 to `bins`, in blocks, under a progress bar."""
    step = max(_STEPS_A_BLOCK // (bins if quadratic else 1000), 1)
    with progress("Choosing groups") as report:
        for first in range(1, bins + 1, step):
            yield first, min(first + step, bins + 1)
            report(first / bins)


def trace_back(sizes: Counts) -> Counts | None:
    """The ends of a partition's groups, given the size of the last group before each end. None if one has none."""
    ends, size_at = [len(sizes) - 1], sizes.tolist()
    while ends[-1]:
        if not size_at[ends[-1]]:
            return None
        ends.append(ends[-1] - size_at[ends[-1]])
    return np.array(ends[-2::-1])
