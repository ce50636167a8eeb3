"""O: sort the bins by noisy counts, smooth in that order, and put them back.

Proof sketch. The order is post-processing of `measure`. Given the order, one row still moves one bin by 1, so the
stages that follow are as private as on any histogram.
"""

from fractions import Fraction

import numpy as np

from dpsql.methods.groups import Groups, Plan, each_group, noisy_level
from dpsql.methods.line import Line
from dpsql.methods.squared import cheapest_sizes
from dpsql.methods.tree import Level
from dpsql.privacy.budget import Budget
from dpsql.privacy.noise import Counts


def ordered(share: Fraction, smooth: Plan | None = None) -> Plan:
    """With no `smooth`, O+S2: the pass that sorts the bins also chooses their groups."""

    def plan(counts: Counts, budget: Budget) -> Line:
        sorting, rest = budget.split(share)
        first_pass = noisy_level(counts, sorting)
        order = np.argsort(first_pass.noisy, kind="stable")
        if smooth:
            sorted_ = smooth(counts[order], rest)
        else:  # sorted noise looks like a slope, so its values must stay out of the estimate
            sizes = cheapest_sizes(first_pass.noisy[order], 2 * first_pass.variance[0])
            sorted_ = each_group(counts[order], Groups(sizes), rest)
        back = np.argsort(order)
        return Line(sorted_.counts[back], [Level(1, sorted_.counts[back], sorted_.levels[0].variance[back])])

    return plan
