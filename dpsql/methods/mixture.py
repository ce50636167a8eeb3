"""Mixtures of priors, with weights fitted to the noisy data. All of it is post-processing."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dpsql.privacy.noise import Floats

_SAMPLE, _BLOCK = 2048, 8192  # items that the weights are fitted on, and that are worked on at a time
_ROUNDS = 15
_STEPS = 256  # of the normal table, to a standard deviation
_NORMAL = np.array([math.erfc((8 - step / _STEPS) / math.sqrt(2)) / 2 for step in range(16 * _STEPS + 1)])
_SLOPES = np.diff(_NORMAL, append=1)


class Fit(NamedTuple):
    """For each prior (rows) and item (columns): the log-likelihood, and the posterior's mean and variance."""

    logs: Floats
    means: Floats
    variances: Floats


def posterior(fit: Callable[[slice], Fit], items: int, pull: Floats) -> tuple[Floats, Floats, Floats]:
    """Posterior means and variances, and the weights found by EM. `pull` adds imagined items to each prior."""
    sample = fit(slice(None, None, -(-items // _SAMPLE)))
    likelihoods, weights = _likelihoods(sample), pull / pull.sum()
    for _ in range(_ROUNDS):
        weights = weights * np.einsum("ki,i->k", likelihoods, 1 / np.einsum("k,ki->i", weights, likelihoods)) + pull
        weights /= weights.sum()
    means, variances = np.empty(items), np.empty(items)
    for start in range(0, items, _BLOCK):
        block = slice(start, start + _BLOCK)
        found = sample if items <= _SAMPLE else fit(block)
        beliefs = _likelihoods(found) * weights[:, None]
        beliefs /= beliefs.sum(axis=0)
        means[block] = (beliefs * found.means).sum(axis=0)
        variances[block] = (beliefs * (found.variances + (found.means - means[block]) ** 2)).sum(axis=0)
    return means, variances, weights


def normal_cdf(x: Floats) -> Floats:
    place = (np.clip(x, -8, 8) + 8) * _STEPS
    step = place.astype(np.intp)
    return np.asarray(_NORMAL[step] + (place - step) * _SLOPES[step])


def normal_density(x: Floats) -> Floats:
    return np.exp(-np.minimum(x * x, 200) / 2) / math.sqrt(2 * math.pi)


def _likelihoods(fit: Fit) -> Floats:
    return np.asarray(np.exp(np.maximum(fit.logs - fit.logs.max(axis=0), -200)))
