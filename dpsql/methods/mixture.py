"""A mixture of normal priors on the share of a node's rows that its left half holds. All of it is post-processing.

Some priors are centred on guesses from other nodes, and the rest range from "none" to "all". EM fits their weights.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dpsql.methods.guesses import Splits
from dpsql.privacy.noise import Floats

Singles = NDArray[np.float32]
_WIDTHS = (0, 0.03, 0.15)  # around each guess, as shares of the total, beyond what sampling gives
_FIXED = ((0, 0), (0.02, 0.02), (0.12, 0.1), (0.3, 0.2))  # share and width; each has its mirror image too
_CARRIED = 40  # how many splits the earlier weights are worth on one axis; far fewer where axes take turns
_UNSEEN = 1.5  # splits that were not measured are often rougher than those that were, and err together
_ROUNDS = 12
_LEAST_LOG, _MOST_LOG = np.float32(-40), np.float32(0)  # of a likelihood over the largest


class Halves(NamedTuple):
    left: Floats
    variance: Floats  # of `left`, given the total
    part: Floats  # of the total's error that goes to the left


class _Priors(NamedTuple):
    """Each array has a row for each prior, so that one product of matrices gives a value for each prior and split."""

    on_guess: Singles  # 1 in the column of the guess that is its centre, if one is
    fixed: Singles  # its centre otherwise
    square: Singles  # the mean square of its share, less that of its guess
    gap: Singles  # from the left half, the total, and each guess times the total
    spread: Singles  # from the noise, the total's square, the total, and each guess's sampling variance


@cache
def _priors(guesses: int) -> _Priors:
    listed = [
        *((guess, 0, width, 1) for guess in range(guesses) for width in _WIDTHS),
        *((guess, 0, 0, 0.1) for guess in range(2)),  # data can be smoother than a sample is
        *((-1, side, width, 1) for share, width in _FIXED for side in (share, 1 - share)),
    ]
    guess, fixed, width, sampling = np.array(listed).T
    on_guess, ones = guess[:, None] == np.arange(guesses), np.ones(len(listed))
    gap = np.column_stack([ones, -fixed, -1.0 * on_guess])
    spread = np.column_stack([ones, width**2, sampling * fixed * (1 - fixed), sampling[:, None] * on_guess])
    return _Priors(*(values.astype(np.float32) for values in (on_guess, fixed, fixed**2 + width**2, gap, spread)))


class Evidence:
    """Each prior (rows) against some measured splits (columns), in deviations of each split's noise."""

    def __init__(self, splits: Splits, guesses: Floats) -> None:
        priors, deviation = _priors(len(guesses)), np.sqrt(splits.noise)
        self.splits, self.deviation = splits, deviation
        self.seen = np.minimum(np.maximum(splits.seen, -6 * deviation), splits.total + 6 * deviation)
        shares = guesses.astype(np.float32)
        of_gap = np.empty((2 + len(shares), len(deviation)), np.float32)
        of_gap[0], of_gap[1] = self.seen / deviation, splits.total / deviation
        of_gap[2:] = shares * of_gap[1]
        of_spread = np.empty((3 + len(shares), len(deviation)), np.float32)
        of_spread[0], of_spread[1], of_spread[2] = 1, splits.square / splits.noise, splits.total / splits.noise
        of_spread[3:] = shares * (1 - shares) * of_spread[2]
        self.shares, self.left = shares, of_gap[0]

        gaps, spreads = priors.gap @ of_gap, priors.spread @ of_spread
        self.trust = np.divide(1, spreads, out=spreads)  # in the prior
        self.moves = gaps * self.trust
        logs = np.multiply(gaps, self.moves, out=gaps)
        logs -= logs.min(axis=0)
        logs *= -0.5
        self.likelihoods = np.exp(logs.clip(_LEAST_LOG, _MOST_LOG, out=logs), out=logs)
        self.likelihoods *= np.sqrt(self.trust)


class Mixture:
    def __init__(self, guesses: int, axes: int) -> None:
        self._priors = _priors(guesses)
        self._weights = np.full(len(self._priors.fixed), 1 / len(self._priors.fixed), np.float32)
        self._carried = _CARRIED if axes == 1 else _CARRIED / 8

    def fit(self, evidence: Evidence) -> None:
        likelihoods = evidence.likelihoods
        pull = self._carried * (self._weights + 0.02 / len(self._weights))
        weights = pull  # a round does not depend on their scale
        for _ in range(min(_ROUNDS, 2 + int(2 * likelihoods.shape[1] / self._carried))):  # few splits settle at once
            weights = weights * likelihoods.dot(np.reciprocal(weights.dot(likelihoods))) + pull
        self._weights = weights / weights.sum()

    def posterior(self, evidence: Evidence, first_pooled: int) -> Halves:
        """It uses the evidence up."""
        splits, weights, likelihoods = evidence.splits, self._weights, evidence.likelihoods
        scale = 1 / weights.dot(likelihoods)
        least = ((evidence.seen - splits.total) / evidence.deviation).astype(np.float32)
        moves = np.minimum(np.maximum(evidence.moves, least, out=evidence.moves), evidence.left, out=evidence.moves)
        move = weights.dot(likelihoods * moves) * scale
        moves -= move
        scatter = weights.dot(np.multiply(np.square(moves, out=moves), likelihoods, out=moves)) * scale

        trusted = np.multiply(evidence.trust, likelihoods, out=evidence.trust)
        by_guess = (self._priors.on_guess.T * weights).dot(trusted) * scale
        untrusted = np.maximum(1 - weights.dot(trusted) * scale, 0)
        centre = (by_guess * evidence.shares).sum(axis=0) + (weights * self._priors.fixed).dot(trusted) * scale
        # A pooled guess carries the noise of its pool, which comes back whole in a sum over the pool.
        borrowed = by_guess[first_pooled:].sum(axis=0)
        left = np.minimum(np.maximum(evidence.seen - move * evidence.deviation, 0), splits.total)
        return Halves(left, (untrusted + scatter + borrowed) * splits.noise, centre + untrusted * splits.part)

    def prior(self, splits: Splits, guesses: Floats) -> Halves:
        """For splits that were not measured."""
        weights = self._weights.astype(float)
        weights /= weights.sum()
        by_guess = weights.dot(self._priors.on_guess)
        share = np.einsum("g,g...->...", by_guess, guesses) + weights.dot(self._priors.fixed)
        square = np.einsum("g,g...,g...->...", by_guess, guesses, guesses) + weights.dot(self._priors.square)
        variance = (square - share**2) * splits.square + share * (1 - share) * np.abs(splits.total)
        return Halves(share * splits.total, _UNSEEN * variance, share)
