"""Empirical Bayes down a tree of noisy counts. All of it is post-processing.

Each root keeps its unbiased estimate. Each node's count is then split between its halves, so rows move but are never
made. A split is the posterior mean under a mixture of priors that is fitted to all the splits of its height.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dpsql.histograms.error_tree import LEAST_SPREAD, ErrorTree, Indexes
from dpsql.methods.boxes import KEYS, UNSPLIT, Boxes, Halving, Nodes, fitted_left
from dpsql.methods.cycles import cycle_weights
from dpsql.methods.estimate import Estimate
from dpsql.methods.guesses import Guesses, Splits, guess_shares
from dpsql.methods.mixture import Evidence, Halves, Mixture
from dpsql.privacy.noise import Floats

_SAMPLE = 1024  # splits that a mixture is fitted to
_BLOCK = 12_288  # guesses at a time: these stay in the cache, and BLAS starts no threads for so few
_SETTLED = 40  # rows in each half, in variances of the noise
_ROUGH = 0.22  # the variance of a share of which nothing is known; all on one side or the other would be 0.25
_TELLING, _ENOUGH = 5, 4  # deviations of a split's noise in its total; and how many such splits halve that doubt
_CLIFF = 0.35  # of tilt: the density about doubles from node to node
_LEAST_PART = 1e-4
# Of a split's noise: a few rows can hide in a half that looks empty. A sum over many keys keeps nearly all its noise.
_LEAST_DOUBT, _LEAST_DOUBT_OF_MANY = 0.6, 1
_HOLDS = 3


def split_down(boxes: Boxes, tree: Sequence[Nodes]) -> Estimate:
    """From `Boxes.upward`."""
    cycles = {axis: cycle_weights(tree[0], axis) for axis in range(UNSPLIT, len(boxes.shape))}
    totals, variances = tree[-1]
    errors, of_roots, mixture = [], variances, None
    in_cliffs = np.zeros(totals.shape, bool)
    for halving, nodes in zip(boxes.halvings[::-1], tree[-2::-1], strict=True):
        total, variance = totals[halving.split], variances[halving.split]
        seen, part = fitted_left(halving, nodes, total)
        splits = Splits(total, total**2 + variance, seen, part * nodes.variance[halving.right], part)
        guesses = guess_shares(boxes, halving, totals, splits, cycles[halving.axis])
        mixture = mixture or Mixture(len(guesses.shares), boxes.axes)
        in_cliff = in_cliffs[halving.split] | _is_cliff(splits, guesses)
        in_cliffs = halving.children(in_cliff, in_cliff, in_cliffs)
        halves = _split(splits, guesses, mixture, in_cliff)
        left = _held_across_keys(splits, halves) if boxes.shape[KEYS] > 1 else halves.left
        totals = halving.children(left, total - left, totals)
        of_left, of_right = (side**2 * variance + halves.variance for side in (halves.part, 1 - halves.part))
        variances = halving.children(of_left, of_right, variances)
        errors.append((halving, halves.variance, halves.part))

    def find_error() -> ErrorTree:
        return boxes.error_tree([*(_spreads(*error) for error in reversed(errors)), of_roots])

    return Estimate(totals, find_error)


def _is_cliff(splits: Splits, guesses: Guesses) -> NDArray[np.bool_]:
    """A node that was not split, between a full and a thin one. The data may end anywhere in it, however smooth."""
    return ~splits.measured & splits.clearly_holds_rows & (guesses.tilt > _CLIFF)


def _split(splits: Splits, guesses: Guesses, mixture: Mixture, in_cliff: NDArray[np.bool_]) -> Halves:
    """It fits the mixture to these splits first."""
    measured = splits.measured
    exact = splits.noise < 1e-9 + 1e-12 * splits.square
    noisy = measured & ~exact & (splits.total > 0)
    # Where sampling alone varies far more than the noise does, no prior can add to the measurement.
    settled = exact | (np.minimum(splits.seen, splits.total - splits.seen) > _SETTLED * splits.noise)
    posteriors = _posteriors(splits, guesses, mixture, noisy.ravel(), settled.ravel())
    needs_prior = not (noisy | settled).all()
    halves = mixture.prior(splits, guesses.shares) if needs_prior else Halves(*np.zeros((3, *noisy.shape)))
    for places, posterior in posteriors:
        for values, found in zip(halves, posterior, strict=True):
            values.ravel()[places] = found
    if measured.any():
        doubt = _LEAST_DOUBT_OF_MANY - (_LEAST_DOUBT_OF_MANY - _LEAST_DOUBT) / splits.total.shape[KEYS] ** 0.5
        least = doubt * np.minimum(splits.noise, splits.square)
        np.maximum(halves.variance, least, out=halves.variance, where=measured)
    if not measured.all():
        np.copyto(halves.variance, _unseen_variance(splits, halves.variance, in_cliff), where=~measured)
    if settled.any():
        for values, found in zip(halves, (splits.seen, splits.noise, splits.part), strict=True):
            np.copyto(values, found, where=settled)
    return halves


def _posteriors(
    splits: Splits, guesses: Guesses, mixture: Mixture, noisy: NDArray[np.bool_], settled: NDArray[np.bool_]
) -> list[tuple[Indexes, Halves]]:
    """For the noisy splits that are not settled, at least, by their flat places."""
    flat, shares = [values.ravel() for values in splits], guesses.shares.reshape(len(guesses.shares), -1)

    def evidence(places: Indexes) -> Evidence:
        return Evidence(Splits(*(values[places] for values in flat)), shares.take(places, axis=1))

    if not len(places := noisy.nonzero()[0]):
        return []
    sample = evidence(places[:: -(-len(places) // _SAMPLE)])
    mixture.fit(sample)
    if len(places) <= _SAMPLE:
        return [(places, mixture.posterior(sample, guesses.first_pooled))]
    places, step = (noisy & ~settled).nonzero()[0], _BLOCK // len(shares)
    blocks = [places[start : start + step] for start in range(0, len(places), step)]
    return [(block, mixture.posterior(evidence(block), guesses.first_pooled)) for block in blocks]


def _unseen_variance(splits: Splits, of_prior: Floats, in_cliff: NDArray[np.bool_]) -> Floats:
    """Of the splits that were not measured.

    The prior comes from larger nodes, which cannot show a heap, unless splits of this height clearly do or do not.
    """
    unseen = ~splits.measured
    telling = np.count_nonzero(splits.total > _TELLING * np.sqrt(splits.noise))
    rough = np.where(in_cliff, _ROUGH, _ROUGH / (1 + telling / _ENOUGH))
    variance = np.maximum(of_prior, rough * splits.square)
    if unseen.shape[KEYS] == 1:
        return variance

    def summed(values: Floats) -> Floats:
        return np.asarray(values.sum(KEYS, keepdims=True, where=unseen))

    # Guesses err alike in every key, so their variances must add up to that of one guess for all the keys' rows.
    alike = np.maximum(np.maximum(summed(splits.total), 0) ** 2 / (summed(splits.square) + LEAST_SPREAD) - 1, 0)
    return np.asarray(variance + alike * summed(variance) / np.maximum(unseen.sum(KEYS, keepdims=True), 1))


def _held_across_keys(splits: Splits, halves: Halves) -> Floats:
    """Small biases would add up over the keys, so the sum of each side is kept near that of least squares."""
    measured = splits.measured

    def summed(values: Floats) -> Floats:
        return np.asarray(values.sum(KEYS, keepdims=True, where=measured))

    total, deviation = np.maximum(summed(splits.total), 0), np.sqrt(summed(splits.noise)) + LEAST_SPREAD

    leeway = deviation * min(2 / measured.shape[KEYS] ** 0.5, 1)

    def most(seen: Floats) -> Floats:
        looks_empty = (seen < 2 * deviation) & (total > 3 * deviation)
        return np.where(looks_empty, seen * (seen / (2 * deviation)) ** 2, seen + leeway)

    seen, found = np.clip(summed(splits.seen), 0, total), summed(halves.left)
    wanted = np.clip(found, total - most(total - seen), most(seen))
    clearly_holds_rows = splits.clearly_holds_rows
    left, pliancy = halves.left, measured * halves.variance
    for _ in range(_HOLDS):  # what a key cannot give without going below zero, the others give in the next round
        moved = left + pliancy * ((wanted - summed(left)) / (summed(pliancy) + LEAST_SPREAD))
        left = np.where(clearly_holds_rows, np.clip(moved, 0, splits.total), moved)
        pliancy = pliancy * (left == moved)
    return left


def _spreads(halving: Halving, variance: Floats, part: Floats) -> Floats:
    """Those under which the left child takes `part` of its parent's error, and adds `variance` of its own."""
    part, variance = np.clip(part, _LEAST_PART, 1 - _LEAST_PART), np.maximum(variance, LEAST_SPREAD)
    return halving.children(variance / (1 - part), variance / part, LEAST_SPREAD)
