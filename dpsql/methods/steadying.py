"""Moves each period of a series a little toward the shape of the earlier ones. All of it is post-processing.

Arrays have an axis for the periods, one for the keys, and then the bins. Rows move between the halves of each node of
the tree of boxes, from the top, so each key's total in each period stays. Two limits keep a real change in sight: one
on a node's move in a period, and one on the sum of its moves over all periods so far.
"""

from collections.abc import Sequence

import numpy as np

from dpsql.methods.boxes import KEYS, UNSPLIT, Boxes, Halving
from dpsql.privacy.noise import Floats

Leeway = tuple[Floats, Floats]  # the least and the most
_MOST_MOVE, _MOST_OWED = 0.7, 0.8  # deviations of one period's noise
_HELD_BACK = 0.8  # of a surprise that looks like noise
_LIKE_NOISE = 3  # its square, in variances of the noise; of a larger one, ever less is held back


def steadying_moves(noisy: Floats, averages: Floats, moved: Floats, noise: Sequence[Floats]) -> Floats:
    """`averages` are those before each period, `moved` sums all earlier moves, and `noise` is from `Boxes.upward`."""
    halvings = Boxes(noisy.shape).halvings
    surprises = _by_height(halvings, _surprises(noisy, averages, noise[-1]))
    usual, owed = _by_height(halvings, averages), _by_height(halvings, moved[None])
    moves, variance = np.zeros(surprises[-1].shape), np.broadcast_to(noise[-1], surprises[-1].shape)
    for height, halving in reversed(list(enumerate(halvings))):
        left, right, split = halving.left, halving.right, halving.split
        part = noise[height][left] / (noise[height][left] + noise[height][right])
        of_split = part * noise[height][right]
        of_left, of_right = (side**2 * variance[split] + of_split for side in (part, 1 - part))
        deviations = np.sqrt(of_left), np.sqrt(of_right)
        of_pair, pair_owed = moves[split], owed[height + 1][split]
        surprise = surprises[height][left] - part * surprises[height + 1][split]
        sampling = part * (1 - part) * usual[height + 1][split]
        move = part * of_pair + _moves_of_splits(
            surprise,
            _held_back(surprise, sampling, of_split),
            owed[height][left] - part * pair_owed,
            may_move=_leeway(of_pair, part, _MOST_MOVE, *deviations),
            may_owe=_leeway(pair_owed + of_pair.cumsum(0), part, _MOST_OWED, *deviations),
        )
        moves, variance = halving.children(move, of_pair - move, moves), halving.children(of_left, of_right, variance)
    return moves


def _surprises(noisy: Floats, averages: Floats, noise_of_total: Floats) -> Floats:
    """How each period differs from the average, scaled to its total as far as that is clear of noise."""
    bins = tuple(range(UNSPLIT, noisy.ndim))
    total, usual = noisy.sum(bins, keepdims=True), averages.sum(bins, keepdims=True)
    surprises = noisy - averages * (total * usual + noise_of_total) / (usual**2 + noise_of_total)
    # A change that is faint in each cell can be clear in a sum along an axis, so those sums are no reason to move.
    for axis in range(KEYS, noisy.ndim):
        if noisy.shape[axis] > 1:
            surprises -= surprises.mean(axis, keepdims=True)
    return np.asarray(surprises)


def _by_height(halvings: Sequence[Halving], cells: Floats) -> list[Floats]:
    sums = [cells]
    for halving in halvings:
        sums.append(halving.sums(sums[-1]))
    return sums


def _leeway(of_pair: Floats, part: Floats, limit: float, left: Floats, right: Floats) -> Leeway:
    """How far the left half may stray from its `part` of the pair, if each half stays within `limit` deviations."""
    least, most = np.maximum(-limit * left, of_pair - limit * right), np.minimum(limit * left, of_pair + limit * right)
    return least - part * of_pair, most - part * of_pair


def _held_back(surprises: Floats, sampling: Floats, noise: Floats) -> Floats:
    """The part of each surprise. It is less where the rows' own `sampling` variance, or its size, shows it is real."""
    return _HELD_BACK * noise / np.maximum(noise + np.maximum(sampling, 0), surprises**2 / _LIKE_NOISE)


def _moves_of_splits(surprises: Floats, held_back: Floats, owed: Floats, may_move: Leeway, may_owe: Leeway) -> Floats:
    """What is held back of a surprise is owed to the next period, so noise cancels, and a change is only late."""
    moves = np.empty(surprises.shape)
    for period, surprise in enumerate(surprises):
        wanted = _within(held_back[period] * (owed - surprise), may_owe, period)
        moves[period] = _within(wanted - owed, may_move, period)
        owed = owed + moves[period]
    return moves


def _within(values: Floats, leeway: Leeway, period: int) -> Floats:
    least, most = leeway
    return np.asarray(np.minimum(np.maximum(values, least[period]), most[period]))
