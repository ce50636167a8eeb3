"""Guesses at the share of each node's rows that its left half holds. All of it is post-processing.

A pool leaves out the node's own noisy split, so that a prior centred on it can be judged by that split.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dpsql.methods.boxes import UNSPLIT, Boxes, Halving
from dpsql.methods.tree import VAGUE, run_sizes, run_sums
from dpsql.privacy.noise import Floats

_ALIKE = 0.1  # how far a split's share is taken to lie from those that it is pooled with
_FROM_TOTALS = 3  # guesses: even, sloped and steep
_DOUBT = 2  # the precision of the slope's guess, which a pool must outweigh


class Splits(NamedTuple):
    """The nodes of one height that have two children."""

    total: Floats
    square: Floats  # the expected square of the true total
    seen: Floats  # the left half, by least squares
    noise: Floats  # the variance of `seen`, given the total
    part: Floats  # of the total's error that `seen` takes

    @property
    def measured(self) -> NDArray[np.bool_]:
        return np.asarray(self.noise < VAGUE**0.5)

    @property
    def clearly_holds_rows(self) -> NDArray[np.bool_]:
        """By two deviations of its total."""
        return np.asarray(self.total > np.sqrt(0.8 * self.square))


class Guesses(NamedTuple):
    shares: Floats  # one after the other along the first axis: as many at every height of one tree
    first_pooled: int  # from this one on, they come from the noisy splits of other nodes

    @property
    def tilt(self) -> Floats:
        """How far the steep guess lies from the even one."""
        return np.asarray(np.abs(self.shares[2] - self.shares[0]))


def guess_shares(boxes: Boxes, halving: Halving, totals: Floats, splits: Splits, cycle: Floats | None) -> Guesses:
    """From the totals around each node, then from the same split across the other axes, then from those beside it."""
    others = tuple(axis for axis, cells in enumerate(boxes.shape) if axis != halving.axis and cells > 1)
    ordered = [axis for axis in others if axis >= UNSPLIT]
    shares = np.empty((_FROM_TOTALS + bool(others) + bool(ordered), *splits.total.shape))
    sizes, even = _sizes(halving, cycle)
    shares[0] = even
    before, here, after = _neighbours(halving, np.maximum(totals, 0) / sizes)
    fall, around = even * (1 - even) * (before - after), before + after + 1e-9
    sloped = np.add(even, fall / (around + 2 * here), out=shares[1])
    (even + 3 * fall / (around + here / 2)).clip(0, 1, out=shares[2])

    if others:
        weight = np.sqrt(splits.square) / (splits.noise + np.abs(splits.total) / 4 + _ALIKE**2 * splits.square)
        left, whole = weight * splits.seen, weight * splits.total
        shares[_FROM_TOTALS] = _pooled(_across(left, others), _across(whole, others), sloped)
        if ordered:
            shares[-1] = _pooled(_beside(left, ordered), _beside(whole, ordered), sloped)
    return Guesses(shares, _FROM_TOTALS if cycle is None else 0)


def _sizes(halving: Halving, cycle: Floats | None) -> tuple[Floats, Floats]:
    """Along the axis: the parents' sizes, by the cycle's weights if any, and the left half's share of each."""
    if cycle is None:
        sizes = run_sizes(halving.cells, 2 * halving.width).astype(float)
        even = halving.width / sizes[: halving.pairs]
    else:
        halves = run_sums(cycle, halving.width)
        sizes = run_sums(halves, 2)
        even = (halves[::2] / sizes)[: halving.pairs]
    form = (-1,) + (1,) * (len(halving.shape) - 1 - halving.axis)
    return sizes.reshape(form), even.reshape(form)


def _neighbours(halving: Halving, density: Floats) -> list[Floats]:
    """That of the node before each, its own, and that of the node after."""
    padded = np.concatenate([density[halving.along(0, 1)], density, density[halving.along(-1, None)]], halving.axis)
    return [padded[halving.along(shift, halving.pairs + shift)] for shift in range(3)]


def _pooled(left: Floats, whole: Floats, sloped: Floats) -> Floats:
    return np.asarray(np.clip((left + _DOUBT * sloped) / (np.maximum(whole, 0) + _DOUBT), 0, 1))


def _across(values: Floats, axes: tuple[int, ...]) -> Floats:
    """The sum over the other nodes at the same place along the axis that is split."""
    return np.asarray(values.sum(axes, keepdims=True) - values)


def _beside(values: Floats, axes: list[int]) -> Floats:
    """The sum over those of them that touch the node."""
    sums = np.zeros_like(values)
    for axis in axes:
        moved, source = sums.swapaxes(0, axis), values.swapaxes(0, axis)
        moved[1:] += source[:-1]
        moved[:-1] += source[1:]
    return sums
