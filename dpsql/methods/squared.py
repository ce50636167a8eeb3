"""S2: the groups of least squared error on noisy bins.

Proof sketch. Exact counts go only to `measure`; the choice is post-processing.
"""

import numpy as np

from dpsql.methods.groups import Groups, blocks, noisy_level, trace_back
from dpsql.privacy.budget import Budget
from dpsql.privacy.noise import Counts, Floats

# In variances of the noise, for each group: 1 undoes the bias that noise gives squared errors, 1 stands for the noise
# on the group's own count, and the rest keeps noise from passing for structure.
PENALTY = 5


def squared_groups(counts: Counts, budget: Budget) -> Groups:
    first_pass = noisy_level(counts, budget)
    return Groups(cheapest_sizes(first_pass.noisy, PENALTY * first_pass.variance[0]), first_pass)


def cheapest_sizes(noisy: Floats, penalty: float) -> Counts:
    """The partition with the least sum of squared errors plus `penalty` a group."""
    from dpsql.methods import kernels

    sizes, live, state = np.zeros(len(noisy) + 1, np.int64), np.empty((len(noisy) + 1, 3)), (0, 0.0)
    for first, stop in blocks(len(noisy), quadratic=True):
        state = kernels.cheapest_groups(first, stop, noisy, penalty, sizes, live, *state)
    return sizes[trace_back(sizes)]
