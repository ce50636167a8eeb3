"""auto: measure where the rows are, then let priors fitted to the noisy data do the rest.

Proof sketch. Exact counts go only to a TreeMeter, or to `measure`, which hold the proofs. Where a path stops follows
from noisy counts that were paid for, and every bin is charged exactly ε whichever way that goes.
"""

import math

import numpy as np

from dpsql.methods.groups import noisy_level
from dpsql.methods.line import Line
from dpsql.methods.shrink import split_down, toward_zero
from dpsql.methods.tree import Level, binary_levels, level_widths
from dpsql.privacy.budget import Budget
from dpsql.privacy.noise import Counts, TreeMeter

_BITS_A_LEVEL = 3
_WORTH_SPLITTING = 48  # rows times ε
_SHIFTS = (0, 21, 42, 11)  # they differ in every low bit, so no edge is a large node's in all of them
_MOST_SHIFTED = 2**17  # bins


def auto_for_ranges(counts: Counts, budget: Budget) -> Line:
    levels = measure_downward(counts, budget)
    estimate, guessed = split_down(binary_levels(levels, toward_zero))
    return Line(estimate, levels, guessed)


def measure_downward(counts: Counts, budget: Budget) -> list[Level]:
    """A share of ε for each level. A node with few rows is not split, but measured with all that its path has left."""
    bits = math.log2(len(counts))
    depth = round(bits / _BITS_A_LEVEL) if len(level_widths(len(counts))) > 1 else 1
    meter, few = TreeMeter(counts, budget, depth), _WORTH_SPLITTING / float(budget.eps)
    widths = (2 ** round(bits * level / depth) for level in range(depth - 1, 0, -1))
    upper = [Level(width, *meter.measure_or_finish(width, few)) for width in widths]
    return [Level(1, *meter.measure(1, meter.left(1))), *reversed(upper)]


def auto_for_points(counts: Counts, budget: Budget) -> Line:
    """All of ε goes to the bins. Trees at several shifts smooth them, so that no one tree's seams show."""
    leaves, bins = noisy_level(counts, budget), len(counts)

    def smoothed(shift: int) -> np.ndarray:
        noisy, variance = (np.pad(values, (shift, 0), mode="symmetric") for values in (leaves.noisy, leaves.variance))
        return split_down(binary_levels([Level(1, noisy, variance)]))[0][shift:]

    smooth = np.mean([smoothed(shift) for shift in (_SHIFTS if bins <= _MOST_SHIFTED else _SHIFTS[:1])], axis=0)
    # Noise this large is not expected in any bin, so the smoothing has missed a spike there.
    missed = np.abs(leaves.noisy - smooth) > (math.log(bins) + 3) * np.sqrt(leaves.variance / 2)
    return Line(np.where(missed, leaves.noisy, smooth), [leaves])
