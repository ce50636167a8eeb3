"""Empirical Bayes for a noisy table, given what the model expected of it. All of it is post-processing.

The log of a cell's ratio to what was expected has a mixture of logistic priors, whose weights EM fits to the table.
"""

import numpy as np

from dpsql.privacy.noise import Floats

# The centre and scale of each prior, and how many cells its weight is worth before any is seen.
_CENTRES, _SCALES, _PULLS = np.array(
    [(0, 0.04, 1), (0, 0.12, 1.5), (0, 0.3, 1.5), (-0.3, 0.6, 1), (0.7, 0.4, 0.5), (-2, 0.8, 0.5), (-6, 1, 0.5)]
).T
_NEAR_EXPECTED = np.exp([-7, -5, -3, -2, -1.4, -1, -0.7, -0.45, -0.25, -0.1, 0, 0.1, 0.25, 0.45, 0.7, 1, 1.4, 2, 3])
_NEAR_SEEN = np.array([-12, -8, -5, -3.5, -2.5, -1.7, -1, -0.5, 0, 0.5, 1, 1.7, 2.5, 3.5, 5, 8, 12])  # noise scales
_EXACT = 1e-3  # a variance under which hardly any count has noise


def denoised(noisy: Floats, noise: float, expected: Floats) -> tuple[Floats, Floats]:
    """Each cell's posterior mean, or 0 where it is likely empty, and its variance."""
    if noise < _EXACT:
        return np.maximum(noisy, 0), np.full(noisy.shape, noise)
    scale = np.sqrt(noise / 2)
    seen, centre = np.maximum(noisy, 0).reshape(-1, 1), expected.reshape(-1, 1) + 0.02 * scale
    edges = np.sort(np.hstack([centre * _NEAR_EXPECTED, np.maximum(seen + scale * _NEAR_SEEN, 1e-9)]), axis=1)
    middles = (edges + np.pad(edges[:, :-1], ((0, 0), (1, 0)))) / 2
    widths = np.sqrt(_SCALES[:, None, None] ** 2 + 0.3 / (centre + 1))  # sampling adds to each
    masses = np.log(edges / centre) - _CENTRES[:, None, None]
    masses /= 2 * widths
    np.tanh(masses, out=masses)  # each prior's mass below each edge, doubled, less 1
    masses[..., 1:] -= masses[..., :-1]
    masses[..., 0] += 1
    masses += 1e-12
    masses *= np.exp(-np.minimum(np.abs(middles - seen) / scale, 200))
    likelihoods, weights = masses.sum(axis=2), _PULLS
    for _ in range(20):
        weights = weights * (likelihoods @ (1 / (weights @ likelihoods))) + _PULLS
    beliefs = np.tensordot(weights, masses, 1)
    beliefs /= beliefs.sum(axis=1, keepdims=True)
    means = (beliefs * middles).sum(axis=1)
    variances = (beliefs * (middles - means[:, None]) ** 2).sum(axis=1)
    means[(beliefs * (middles < 0.5)).sum(axis=1) > 0.5] = 0
    return means.reshape(noisy.shape), np.minimum(variances, noise).reshape(noisy.shape)
