"""MM and PMM: the greedy matrix mechanism of Li, Hay, Miklau and Wang on groups, without building a workload.

Proof sketch. The shares depend only on the groups' sizes, which were chosen privately. Exact counts go only to a
TreeMeter over the groups, which holds the proof.
"""

import numpy as np

from dpsql.methods.groups import Groups
from dpsql.methods.line import Line
from dpsql.methods.tree import Level, infer, run_sums, spread
from dpsql.privacy.budget import Budget
from dpsql.privacy.noise import Counts, Floats, TreeMeter

SHARES = 64
CHOICES = np.arange(SHARES - 8) / SHARES  # how much of its subtree's budget a node may take


def matrix_mechanism(counts: Counts, groups: Groups, budget: Budget, intervals: bool) -> Line:
    """Tuned for all intervals (MM), or else for all prefixes (PMM)."""
    meter, levels = TreeMeter(groups.sums(counts), budget, SHARES), []
    for height, taken in reversed(list(enumerate(greedy_shares(groups.sizes, intervals), 1))):
        left = meter.left(2**height)
        shares = np.minimum(np.rint(taken * left), left - 1).astype(np.int64)
        levels.append(Level(2**height, *meter.measure(2**height, shares)))
    levels.append(groups.pooled(Level(1, *meter.measure(1, meter.left(1)))))
    return groups.spread(infer(levels[::-1]), levels[-1].variance)


def greedy_shares(sizes: Counts, intervals: bool) -> list[Floats]:
    """For each level above the leaves, the part of its subtree's budget that each node takes.

    With C the covariance of a subtree's estimate and G the workload's Gram matrix, the error is tr(G·C). Measuring the
    root with a share λ scales C by 1/(1−λ)² and takes off a rank-one term in v = C·1, so only v, its sum and vᵀGv
    are needed. Far from the root, the cross terms between the two children count for less, as in the original.
    """
    height = (len(sizes) - 1).bit_length()
    v = np.ones(len(sizes))
    errors = energy = workload_energy(sizes, v, 1, intervals)
    shares = []
    for level in range(1, height + 1):
        width, decay = 2**level, 2 ** ((level - height) / 2)
        joint, total, errors = workload_energy(sizes, v, width, intervals), run_sums(v, width), run_sums(errors, 2)
        gain = decay * joint + (1 - decay) * run_sums(energy, 2)
        taken, least = np.zeros(len(errors)), errors
        for choices in np.array_split(CHOICES[:, None], 1 + len(errors) // 8192):  # in pieces, to bound memory
            if len(choices):
                odds = (choices / (1 - choices)) ** 2
                tried = (errors - gain * odds / (1 + odds * total)) / (1 - choices) ** 2
                better = tried.min(axis=0) < least
                taken, least = (
                    np.where(better, choices[tried.argmin(axis=0), 0], taken),
                    np.minimum(least, tried.min(axis=0)),
                )
        scale = 1 / ((1 - taken) ** 2 + taken**2 * total)
        v, energy, errors = v * spread(scale, width, len(v)), joint * scale**2, least
        shares.append(taken)
    return shares


def workload_energy(sizes: Counts, v: Floats, width: int, intervals: bool) -> Floats:
    """vᵀGv for each run of `width` groups. A query counts a group by the fraction of it that it covers.

    Over prefixes, G[i, j] for i < j is the sum of group j's fractions, as group i is then whole. An interval is the
    difference of two of the N + 1 prefixes, which gives (N + 1) · G less the outer product of those sums.
    """
    bins = sizes.sum()
    after = (bins - np.cumsum(sizes)).astype(float)
    fractions, squares = after + (sizes + 1) / 2, after + (sizes + 1) * (2 * sizes + 1) / (6 * sizes)
    before = np.cumsum(v) - v
    before -= spread(before[::width], width, len(v))
    energy = run_sums(v * (v * squares + 2 * fractions * before), width)
    return np.asarray((bins + 1) * energy - run_sums(v * fractions, width) ** 2 if intervals else energy)
