"""S1 and S̃: groups of low absolute error, by the exponential mechanism over whole partitions.

Proof sketch. A partition costs the sum over its groups of Σ|bin − the group's mean|. A row lies in one group; it
moves its own bin's term by at most 1 − 1/|g| and the others by 1/|g| each, under 2 in all. Capping counts cannot add
to that. `select` holds the rest of the proof. The paper's noise of 1/(ε·|g|) on each cost is too small for this.
"""

from fractions import Fraction

import numpy as np

from dpsql.methods.groups import Groups, blocks, trace_back
from dpsql.privacy.budget import Budget
from dpsql.privacy.exponential import Proposal, select, tickets
from dpsql.privacy.noise import Counts

SENSITIVITY = 2
_PRIOR = {False: Fraction(3), True: Fraction(2)}  # what a group costs in log-weight; S1 has more to choose from


def absolute_groups(counts: Counts, budget: Budget, doubling: bool = False) -> Groups:
    """With `doubling`, S̃: every group's size is a power of two."""
    from dpsql.methods import kernels

    counts, bins, prior = capped(counts), len(counts), _PRIOR[doubling]
    values, ranks = np.unique(counts, return_inverse=True)
    values = np.append(values, 2**63 - 1)  # stops the pointer

    def propose(rate: float) -> Proposal[Groups] | None:
        log_sums, sizes, slots = np.zeros(bins + 1), np.zeros(bins + 1, np.int64), np.zeros(bins + 1, np.int64)
        state = (ranks, values, rate, float(prior), tickets(bins + 1), log_sums, sizes, slots)
        if doubling:
            windows = np.zeros((bins.bit_length(), len(values) + 1, 2), np.int64), np.append(0, np.cumsum(counts))
            for first, stop in blocks(bins, quadratic=False):
                kernels.doubling_groups(first, stop, *state, *windows)
        else:
            ceilings = np.empty(bins)
            for first, stop in blocks(bins, quadratic=True):
                kernels.all_groups(first, stop, *state, ceilings)
        ends = trace_back(sizes)
        if ends is None:
            return None
        groups = Groups(sizes[ends])
        bound = log_sums[bins] + rounding_margin(bins, prior)
        return Proposal(groups, slots[ends], absolute_cost(counts, groups), -prior * len(ends), bound)

    return select(propose, SENSITIVITY, budget)


def capped(counts: Counts) -> Counts:
    """No sum of these, less any one of them, leaves 64 bits."""
    return np.minimum(counts, 2**61 // len(counts))


def rounding_margin(bins: int, prior: Fraction) -> float:
    """More than floats can lose of a partition's log-weight.

    A log-weight that earns more than one slot is at most prior · bins + 44 in size, as single bins cost nothing else.
    Each bin adds a few roundings of 2^-53 of that, and each choice those of a sum of up to `bins` terms.
    """
    return 1e-6 + bins * (float(prior + 1) * bins + 100) * 2.0**-49


def absolute_cost(counts: Counts, groups: Groups) -> Fraction:
    """Exactly: deviations above and below a mean are equal, so a group costs 2 · Σ(mean − bin) over those below."""
    sizes, sums = groups.sizes, groups.sums(counts)
    low = counts <= np.repeat(sums // sizes, sizes)
    below, below_sums = groups.sums(low.astype(np.int64)), groups.sums(counts * low)
    whole = sum((below * (sums // sizes) - below_sums).tolist())
    distinct, which = np.unique(sizes, return_inverse=True)
    remainders = np.zeros(len(distinct), np.int64)
    np.add.at(remainders, which, below * (sums % sizes))
    return 2 * sum(map(Fraction, remainders.tolist(), distinct.tolist()), Fraction(whole))
