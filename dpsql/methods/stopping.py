"""Where a path down the tree stops. Exact counts stay in the TreeMeter: all that decides here is its noisy looks."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dpsql.methods.boxes import KEYS, Nodes
from dpsql.privacy.noise import Floats, TreeMeter, variance

_KEPT = 0.55  # of a look's excess: the rest comes back in the finished counts, or is outweighed by the children
_TOGETHER = 0.4  # K keys have few rows together below this times √K times what is few for one


def look(meter: TreeMeter, widths: tuple[int, ...], shares: int, few: float) -> Nodes:
    """Counts of the boxes, of which those with `few` rows (times ε) are finished."""
    rule = _Rule(math.ceil(few / float(meter.eps)), variance(meter.share * shares))
    noisy, variances, looks = meter.measure_or_finish(widths, shares, rule.finishes)
    return Nodes(noisy - _KEPT * rule.excess(looks), variances)


@dataclass(frozen=True)
class _Rule:
    """A box stops if it has few rows, and so have together all the keys that would stop there.

    Guesses at where rows lie err alike in every key, so over K keys they grow as K, and noise only as √K.
    """

    below: int
    noise: float  # the variance of a look

    def finishes(self, looks: Floats) -> NDArray[np.bool_]:
        surplus, _ = self._together(looks)
        return (looks < self.below) & (surplus < 0)

    def excess(self, looks: Floats) -> Floats:
        """A look is kept only when it is high, which favours noise that is high. This has the mean of that bias.

        For Laplace noise of scale b it is b·exp(−|look − threshold| / b), whatever the true count. A sum of looks is
        about normal, and there it is the variance times the sum's density at its threshold.
        """
        scale, (surplus, keys) = math.sqrt(self.noise / 2), self._together(looks)
        alone = scale * np.exp(-np.abs(looks - self.below + 0.5) / scale)
        of_sum = np.sqrt(keys * self.noise / math.pi) * np.exp(-(surplus**2) / (keys * self.noise))
        return np.asarray(alone * (surplus < 0) + of_sum / keys * ((looks < self.below) & (keys > 1)))

    def _together(self, looks: Floats) -> tuple[Floats, Floats]:
        """By how much the keys with few rows have more than few together, and how many they are."""
        few = looks < self.below
        keys = np.maximum(few.sum(KEYS, keepdims=True), 1.0)
        return looks.sum(KEYS, keepdims=True, where=few) - self.below * np.maximum(_TOGETHER * np.sqrt(keys), 1), keys
