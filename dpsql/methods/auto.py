"""auto: measure where the rows are, then let priors fitted to the noisy data do the rest.

Proof sketch. Exact counts go only to a TreeMeter, or to `measure`, which hold the proofs. Which levels are used, and
where a path stops, follow from noisy counts that were paid for. Every cell is charged exactly ε whichever way they go.
"""

import math
from fractions import Fraction

import numpy as np

from dpsql.histograms.error_tree import ROOT, ErrorTree
from dpsql.methods.boxes import KEYS, UNSPLIT, Boxes, Nodes
from dpsql.methods.estimate import Estimate
from dpsql.methods.groups import noisy_cells
from dpsql.methods.levels import SHARES, Levels, best_levels, even_levels
from dpsql.methods.shrink import split_down
from dpsql.methods.stopping import look
from dpsql.privacy.budget import Budget
from dpsql.privacy.noise import Counts, Floats, TreeMeter, measure, variance

_BITS_A_LEVEL = (3, 5)  # on one axis, and on several
_FEW = (48, 28)  # rows times ε that are not worth splitting; likewise
_FEW_BY_NOISE = 2.8  # and at most this many deviations of a range's noise
_RARELY = 5  # noise lifts some empty node of the top level past the threshold once in 2·e^this releases
_SLACK = 1.07  # what the levels for sparse data may cost dense data
_SPARSE = 3  # rows times ε, a cell
_FOR_TOTAL = Fraction(1, 50)
_FEWEST_TO_CHOOSE = 200  # cells: with fewer, the rough total cannot tell
_FOR_TAILS = 12  # shares, besides SHARES
_LARGE_TAIL = 64  # cells
_SHIFTS = (0, 21, 42, 11)  # they differ in every low bit, so no edge is a large node's in all of them
_MOST_SHIFTED = 2**15  # cells


def auto_for_ranges(counts: Counts, budget: Budget) -> Estimate:
    boxes = Boxes(counts.shape)
    if boxes.bins == 1:
        return noisy_cells(counts, budget)
    levels, rest = choose_levels(counts, budget)
    meter = TreeMeter(counts, rest, SHARES)
    tree = boxes.upward(measure_downward(meter, boxes, levels))
    shrunk = split_down(boxes, tree)
    if len(levels.heights) > 1:
        return shrunk
    # With no level above the cells, shrinking would heap the noise of all the empty ones on one that is full.
    noisy, noise = tree[0]
    wanted = _trust(counts.size) * (shrunk.counts - noisy)
    moves, of_all_keys = _within_noise(wanted, noise), _within_noise(_by_bin(wanted), _by_bin(noise))
    moves += (of_all_keys - _by_bin(moves)) / counts.shape[KEYS]
    return Estimate(_moved(noisy, moves), lambda: ErrorTree.independent(noise))


def _trust(cells: int) -> float:
    """The part of a move that is made: two or three cells say too little for priors to be fitted to them."""
    return 1 - 2 / cells**2


def _within_noise(moves: Floats, noise: Floats) -> Floats:
    return np.clip(moves, -np.sqrt(noise), np.sqrt(noise))


def _by_bin(values: Floats) -> Floats:
    return np.asarray(values.sum(KEYS, keepdims=True))


def auto_for_tails(counts: Counts, budget: Budget) -> Estimate:
    """Most tails are empty, and noise on their many nodes would add up. So each tail is first looked at as a whole."""
    if counts[0].size < _LARGE_TAIL:
        return auto_for_ranges(counts, budget)
    boxes = Boxes(counts.shape)
    meter = TreeMeter(counts, budget, SHARES + _FOR_TAILS)
    whole = (1, *counts.shape[1:])
    tails = look(meter, whole, _FOR_TAILS, _FEW[0])
    live = meter.left(whole).ravel() > 0
    measured = measure_downward(meter, boxes, _sparse_levels(boxes))
    parts = [(~live, _spread_evenly(Nodes(tails.counts[~live], tails.variance[~live]), whole[1:]))]
    if live.any():
        rest = Boxes(counts[live].shape)
        of_rest = {height: Nodes(nodes.counts[live], nodes.variance[live]) for height, nodes in measured.items()}
        parts.append((live, split_down(rest, rest.upward(of_rest))))
    places = np.arange(counts.size).reshape(counts.shape)
    return Estimate.joined(counts.shape, [(places[chosen], part) for chosen, part in parts])


def _spread_evenly(tails: Nodes, shape: tuple[int, ...]) -> Estimate:
    """A tail's few rows may all be in any one of its cells."""
    cells, totals = math.prod(shape), tails.counts.ravel()
    parents = np.repeat(np.arange(len(totals), dtype=np.int32), cells)
    spreads = (totals**2 + tails.variance.ravel()) / cells
    error = ErrorTree([parents, np.full(len(totals), ROOT, np.int32)], [spreads[parents], tails.variance.ravel()])
    return Estimate((totals[parents] / cells).reshape(-1, *shape), lambda: error)


def choose_levels(counts: Counts, budget: Budget) -> tuple[Levels, Budget]:
    """Sparse data wants more levels than dense data. Where that matters, a rough total chooses."""
    boxes = Boxes(counts.shape)
    dense, sparse = best_levels(boxes), _sparse_levels(boxes)
    if sparse.error <= _SLACK * dense.error:
        return sparse, budget
    if counts.size < _FEWEST_TO_CHOOSE:
        return dense, budget
    choosing, rest = budget.split(_FOR_TOTAL)
    total = measure(counts.sum().reshape(1), choosing)[0]
    return sparse if total * float(budget.eps) < _SPARSE * counts.size else dense, rest


def _sparse_levels(boxes: Boxes) -> Levels:
    count, best = max(round(math.log2(boxes.bins) / _BITS_A_LEVEL[boxes.axes > 1]), 1), best_levels(boxes)
    return best if count <= len(best.heights) and boxes.axes < 2 else even_levels(boxes, count)


def measure_downward(meter: TreeMeter, boxes: Boxes, levels: Levels) -> dict[int, Nodes]:
    """A node with few rows is not split, but measured with all that its path has left.

    Few means that guessing where they lie costs no more than the noise of the whole tree would.
    """
    few = min(_FEW[boxes.axes > 1], _FEW_BY_NOISE * math.sqrt(levels.error))
    upper = zip(levels.heights[:0:-1], levels.shares[:0:-1], strict=True)
    measured: dict[int, Nodes] = {}
    for height, shares in upper:
        nodes = math.prod(boxes.shape_at(height)[UNSPLIT:])
        # All nodes of the top level are looked at. An empty one that noise lifted past `few` would keep those rows.
        scale = float(meter.eps / (meter.share * shares))  # of a look's noise, times ε
        by_chance = 0 if measured or boxes.axes < 2 else (math.log(nodes) + _RARELY) * scale
        measured[height] = look(meter, boxes.widths[height], shares, max(few, by_chance))
    cells = boxes.widths[0]
    return measured | {0: Nodes(*meter.measure(cells, meter.left(cells)))}


def auto_for_points(counts: Counts, budget: Budget) -> Estimate:
    """All of ε goes to the cells. Trees at several shifts smooth them, so that no one tree's seams show."""
    boxes, noise = Boxes(counts.shape), variance(budget.eps)
    noisy = measure(counts.ravel(), budget).reshape(counts.shape).astype(float)
    ordered = tuple(range(UNSPLIT, counts.ndim))

    def smoothed(cells: Floats) -> Estimate:
        return split_down(boxes, boxes.upward({0: Nodes(cells, np.full(cells.shape, noise))}))

    unshifted = smoothed(noisy)
    shifts = _SHIFTS[1:] if ordered and counts.size <= _MOST_SHIFTED else ()
    shifted = [np.roll(smoothed(np.roll(noisy, shift, ordered)).counts, -shift, ordered) for shift in shifts]
    smooth = noisy + _trust(counts.size) * (np.mean([unshifted.counts, *shifted], axis=0) - noisy)
    # Noise this large is not expected in any cell, so the smoothing has missed a spike there.
    missed = np.abs(noisy - smooth) > (math.log(boxes.bins) + 3) * math.sqrt(noise / 2)
    return Estimate(_moved(smooth, np.where(missed, noisy - smooth, 0)), unshifted.find_error)


def _moved(counts: Floats, moves: Floats) -> Floats:
    """With each root's total kept."""
    return np.asarray(counts + moves - moves.mean(tuple(range(UNSPLIT, counts.ndim)), keepdims=True))
