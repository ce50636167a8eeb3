"""A mixture of normal priors on the share of a node's rows that its left half holds. All of it is post-processing.

Some priors are centred on guesses from other nodes, and the rest range from "none" to "all". EM fits their weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dpsql.methods.guesses import Splits
from dpsql.privacy.noise import Floats

Singles = NDArray[np.float32]
_WIDTHS = (0, 0.03, 0.15)  # around each guess, as shares of the total, beyond what sampling gives
_FIXED = ((0, 0), (0.02, 0.02), (0.12, 0.1), (0.3, 0.2))  # share and width; each has its mirror image too
_SHARES = np.array([side for share, _ in _FIXED for side in (share, 1 - share)])
_CARRIED = 40  # how many splits the earlier weights are worth on one axis; far fewer where axes take turns
_UNSEEN = 1.5  # splits that were not measured are often rougher than those that were, and err together
_ROUNDS = 12


class Halves(NamedTuple):
    left: Floats
    variance: Floats  # of `left`, given the total
    part: Floats  # of the total's error that goes to the left


@dataclass(frozen=True)
class Mixture:
    """Each array has an item for each prior."""

    centres: NDArray[np.intp]  # among the guesses and then the fixed shares
    widths: Singles
    sampling: Singles  # the part that it has of the variance that sampling would give
    weights: Floats
    carried: float

    @staticmethod
    def around(guesses: int, axes: int) -> "Mixture":
        priors = [
            *((guess, width, 1.0) for guess in range(guesses) for width in _WIDTHS),
            *((guess, 0, 0.1) for guess in range(2)),  # data can be smoother than a sample is
            *((guesses + index, _FIXED[index // 2][1], 1.0) for index in range(len(_SHARES))),
        ]
        centres, widths, sampling = np.array(priors, np.float32).T
        weights = np.full(len(priors), 1 / len(priors))
        return Mixture(centres.astype(np.intp), widths, sampling, weights, _CARRIED if axes == 1 else _CARRIED / 8)

    def fitted(self, splits: Splits, guesses: Floats) -> "Mixture":
        """To some measured splits, flat."""
        likelihoods = _Fit(self, splits, guesses).likelihoods
        pull = (self.carried * (self.weights + 0.02 / len(self.weights))).astype(np.float32)
        weights = pull / pull.sum()
        for _ in range(min(_ROUNDS, 2 + int(2 * len(splits.total) / self.carried))):  # few splits settle at once
            weights = weights * (likelihoods @ (1 / (weights @ likelihoods))) + pull
            weights /= weights.sum()
        return replace(self, weights=weights.astype(float) / weights.sum(dtype=float))

    def posterior(self, splits: Splits, guesses: Floats, first_pooled: int) -> Halves:
        """For some measured splits, flat."""
        pooled = (self.centres >= first_pooled) & (self.centres < len(guesses))
        return _Fit(self, splits, guesses).posterior(pooled)

    def prior(self, splits: Splits, guesses: Sequence[Floats]) -> Halves:
        """For splits that were not measured."""
        by_centre = np.bincount(self.centres, self.weights)
        fixed = by_centre[len(guesses) :]
        share = np.full(splits.total.shape, fixed @ _SHARES)
        square = np.full(splits.total.shape, fixed @ _SHARES**2 + self.weights @ self.widths**2)
        for weight, guess in zip(by_centre, guesses, strict=False):
            weighted = weight * guess
            share += weighted
            square += weighted * guess
        variance = (square - share**2) * splits.square + share * (1 - share) * np.abs(splits.total)
        return Halves(share * splits.total, _UNSEEN * variance, share)


class _Fit:
    """Each prior (rows) against each split (columns), in deviations of the split's noise."""

    def __init__(self, mixture: Mixture, splits: Splits, guesses: Floats) -> None:
        self._mixture = mixture
        self._splits = splits
        self._deviation = np.sqrt(splits.noise)
        self._seen = np.clip(splits.seen, -6 * self._deviation, splits.total + 6 * self._deviation)
        self._left, self._right = self._scaled(self._seen), self._scaled(splits.total - self._seen)
        fixed = np.broadcast_to(_SHARES[:, None], (len(_SHARES), len(self._seen)))
        self._centres = np.concatenate([guesses, fixed], dtype=np.float32)[mixture.centres]
        by_shape = mixture.widths[:, None] ** 2 * self._scaled(splits.square / self._deviation)
        by_chance = mixture.sampling[:, None] * self._scaled(splits.total / self._deviation)
        self._trust = 1 / (1 + by_shape + by_chance * self._centres * (1 - self._centres))  # in the prior
        gaps = self._left - self._centres * self._scaled(splits.total)
        self._moves = gaps * self._trust
        logs = -0.5 * gaps * self._moves
        self.likelihoods = np.exp(np.maximum(logs - logs.max(axis=0), -40)) * np.sqrt(self._trust)

    def _scaled(self, values: Floats) -> Singles:
        return (values / self._deviation).astype(np.float32)

    def posterior(self, pooled: NDArray[np.bool_]) -> Halves:
        splits = self._splits
        beliefs = self.likelihoods * self._mixture.weights.astype(np.float32)[:, None]
        beliefs /= beliefs.sum(axis=0)
        moves = np.minimum(np.maximum(self._moves, -self._right), self._left)
        move = np.einsum("ki,ki->i", beliefs, moves)
        scatter = np.einsum("ki,ki->i", beliefs, (moves - move) ** 2)
        trusted = beliefs * self._trust
        untrusted = np.maximum(1 - trusted.sum(axis=0), 0)
        # A pooled guess carries the noise of its pool, which comes back whole in a sum over the pool.
        borrowed = trusted[pooled].sum(axis=0)
        left = np.clip(self._seen - move * self._deviation, 0, splits.total)
        part = np.einsum("ki,ki->i", trusted, self._centres) + untrusted * splits.part
        return Halves(left, (untrusted + scatter + borrowed) * splits.noise, part)
