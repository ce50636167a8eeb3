"""S1+H: which subtrees to merge, by the exponential mechanism over all prunings of the tree.

Proof sketch. A pruning is a partition of the bins, with the cost and sensitivity given in absolute.py. It is one
choice, so it is paid for once; a noisy test at each node would overspend by the height of the tree.
"""

import itertools
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from dpsql.methods.absolute import SENSITIVITY, absolute_cost, capped, rounding_margin
from dpsql.methods.groups import Groups
from dpsql.methods.hierarchical import Merged, measure_pruned
from dpsql.methods.line import Line
from dpsql.methods.tree import level_widths, run_sizes, run_sums, spread
from dpsql.privacy.budget import Budget
from dpsql.privacy.exponential import SLOTS, Proposal, select, tickets
from dpsql.privacy.noise import Counts, TreeMeter

SHARE = Fraction(1, 4)
PRIOR = Fraction(1, 4)  # what a group costs in log-weight


def absolute_error_tree(counts: Counts, budget: Budget) -> Line:
    choosing, measuring = budget.split(SHARE)
    widths = level_widths(len(counts), fewest=2)
    merged = [np.ones(len(counts), dtype=bool), *choose_pruning(counts, widths, choosing)]
    meter = TreeMeter(counts, measuring, len(widths))
    top_down = [measure_pruned(meter, *level) for level in zip(widths[::-1], merged[::-1], strict=True)]
    return Line.of_tree(top_down[::-1])


def choose_pruning(counts: Counts, widths: Sequence[int], budget: Budget) -> Merged:
    """Weights are summed up the tree, and choices drawn down it."""
    counts, bins = capped(counts), len(counts)

    def propose(rate: float) -> Proposal[Merged]:
        log_sums, merge_slots = np.full(bins, -float(PRIOR)), []
        for lower, width in itertools.pairwise(widths):
            offsets = counts - spread(counts[::width], width, bins)  # keeps the digits that matter
            means = spread(run_sums(offsets, width) / run_sizes(bins, width), width, bins)
            whole = -float(PRIOR) - rate * run_sums(np.abs(offsets - means), width)
            split = run_sums(log_sums, width // lower)
            log_sums = np.logaddexp(whole, split)
            # Round the rarer choice's slots up; the other then loses under 2^-61 of its own.
            rarer = (np.exp(np.minimum(whole, split) - log_sums) * SLOTS).astype(np.int64) + 1
            merge_slots.append(np.where(whole < split, rarer, SLOTS - rarer))
        merged, used, starts = [], [], np.ones(bins, dtype=bool)
        open_, upper = np.ones(len(log_sums), dtype=bool), widths[-1]
        for width, slots in zip(widths[:0:-1], reversed(merge_slots), strict=True):
            open_ = spread(open_, upper // width, len(slots))
            merge = open_ & (tickets(len(slots)) < slots)
            used.append(np.where(merge, slots, SLOTS - slots)[open_])
            starts &= ~spread(merge, width, bins)
            starts[::width] |= merge
            merged.append(merge)
            open_, upper = open_ & ~merge, width
        groups = Groups(np.diff(np.flatnonzero(starts), append=bins))
        bound = log_sums.sum() + rounding_margin(bins, PRIOR)
        return Proposal(
            merged[::-1], np.concatenate(used), absolute_cost(counts, groups), -PRIOR * len(groups.sizes), bound
        )

    return select(propose, SENSITIVITY, budget)
