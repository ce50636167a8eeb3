"""Empirical Bayes on a tree of noisy counts. All of it is post-processing.

Going up, a count that noise could account for is drawn toward what such counts turn out to be, often zero. Going
down, each node's count is split between its halves by the posterior mean of the split, under priors that range from
"even" to "all on one side".
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from dpsql.methods.mixture import Fit, normal_cdf, normal_density, posterior
from dpsql.methods.tree import VAGUE, Level, run_sizes
from dpsql.privacy.noise import Floats

_NEGLIGIBLE = 1e-9
_SMALL_COUNTS = np.array([[0.01], [0.5], [1.5], [5], [30], [1000]])  # half-normal priors, in deviations of the noise
_NEAR_ZERO = 6  # likewise
# How far a split strays from even: in square roots of the total, as by sampling; and in shares of it.
_BY_CHANCE, _BY_SHAPE = np.array([[0.15], [0.5]]), np.array([[0.02], [0.06], [0.2], [2.0]])
_SLOPED = 4  # the narrowest priors come again, centred on the slope that the neighbours suggest
_LOPSIDED = 0.2  # the width of the two priors that are centred on the ends, as a share of the total
_PRIORS = len(_BY_CHANCE) + len(_BY_SHAPE) + _SLOPED + 4
_CARRIED = 12  # how many splits the level above is worth when a level's weights are fitted


def toward_zero(level: Level) -> Level:
    known = np.flatnonzero((level.variance > _NEGLIGIBLE) & (level.variance < VAGUE**0.5))
    if len(known) < 4:
        return level
    deviation = np.sqrt(level.variance[known])
    scores = level.noisy[known] / deviation
    means, variances, _ = posterior(partial(_fit_counts, scores), len(known), np.full(len(_SMALL_COUNTS), 0.2))
    noisy, variance, small = level.noisy.copy(), level.variance.copy(), scores < _NEAR_ZERO
    noisy[known[small]] = (means * deviation)[small]
    variance[known[small]] *= np.maximum(variances[small], 0.02)
    return Level(level.width, noisy, variance)


def split_down(tree: Sequence[Level]) -> tuple[Floats, Floats]:
    """From `binary_levels`: the bins, and after each the variance of the split there, if it had to be guessed."""
    bins = len(tree[0].noisy)
    totals, guessed, weights = np.maximum(tree[-1].noisy, 0), np.zeros(bins), np.full(_PRIORS, 1 / _PRIORS)
    for level in reversed(tree[:-1]):
        pairs, sizes = len(level.noisy) // 2, run_sizes(bins, level.width)
        left, right = slice(0, 2 * pairs, 2), slice(1, None, 2)
        total, share = totals[:pairs], level.variance[left] / (level.variance[left] + level.variance[right])
        seen = level.noisy[left] + share * (total - level.noisy[left] - level.noisy[right])
        noise, even = share * level.variance[right], sizes[left] / (sizes[left] + sizes[right])
        density = np.pad(totals / run_sizes(bins, 2 * level.width), 1, mode="edge")
        before, here, after = (density[shift : pairs + shift] for shift in range(3))
        sloped = even + even * (1 - even) * (before - after) / (before + 2 * here + after + _NEGLIGIBLE)
        split, open_ = np.clip(seen, 0, total), np.flatnonzero((total > _NEGLIGIBLE) & (noise > _NEGLIGIBLE))
        if len(open_):
            fit = partial(_fit_splits, np.array([total, seen, noise, even, sloped])[:, open_])
            split[open_], variances, weights = posterior(fit, len(open_), _CARRIED * (weights + 0.02 / _PRIORS))
            guessed[(2 * open_ + 1) * level.width - 1] = np.where(noise[open_] > VAGUE**0.5, variances, 0)
        totals = np.repeat(totals, 2)[: len(level.noisy)]
        totals[left], totals[right] = split, np.maximum(total - split, 0)
    return totals, guessed


def _fit_counts(scores: Floats, chosen: slice) -> Fit:
    """A half-normal prior and normal noise give a normal posterior, cut off at zero."""
    joint = _SMALL_COUNTS**2 + 1
    gain, score = _SMALL_COUNTS**2 / joint, np.maximum(scores[chosen], -6)
    centre = score * np.sqrt(gain)
    mass = normal_cdf(centre)
    lift = normal_density(centre) / mass
    variances = gain * np.clip(1 - lift * (lift + centre), 0.02, 1)
    return Fit(np.log(mass) - (score**2 / joint + np.log(joint)) / 2, np.sqrt(gain) * (centre + lift), variances)


def _fit_splits(splits: Floats, chosen: slice) -> Fit:
    """Normal priors on the left half's count, cut off at 0 and the total; then those two ends themselves."""
    total, seen, noise, even, sloped = splits[:, chosen]
    seen = np.clip(seen, -6 * np.sqrt(noise), total + 6 * np.sqrt(noise))
    widths = np.concatenate([_BY_CHANCE**2 * total, (_BY_SHAPE * total) ** 2 + total / 4])  # as variances
    centres = np.array([even * total] * len(widths) + [sloped * total] * _SLOPED + [0 * total, total])
    widths = np.concatenate([widths, widths[:_SLOPED], [(_LOPSIDED * total) ** 2] * 2])
    joint, prior_deviation = widths + noise, np.sqrt(widths)
    means, deviation = centres + widths / joint * (seen - centres), np.sqrt(widths / joint * noise)
    low, high = -means / deviation, (total - means) / deviation
    mass = np.maximum(normal_cdf(high) - normal_cdf(low), 1e-12)
    prior_mass = normal_cdf((total - centres) / prior_deviation) - normal_cdf(-centres / prior_deviation)
    logs = np.log(mass / (prior_mass * np.sqrt(joint))) - (seen - centres) ** 2 / (2 * joint)
    means = np.clip(means + deviation * (normal_density(low) - normal_density(high)) / mass, 0, total)
    ends = np.array([0 * total, total])
    return Fit(
        np.concatenate([logs, -((seen - ends) ** 2 / noise + np.log(noise)) / 2]),
        np.concatenate([means, ends]),
        np.concatenate([np.minimum(deviation**2, total**2 / 12), 0 * ends]),
    )
