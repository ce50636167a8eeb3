import itertools
from fractions import Fraction

import numpy as np
import pytest

from dpsql.axes.layout import Layout
from dpsql.methods.boxes import Boxes, Nodes
from dpsql.methods.levels import SHARES, best_levels, even_levels
from dpsql.methods.table import METHODS


def members(boxes, height):
    """A row for each node, and a column for each cell."""
    places = [index // width for index, width in zip(np.indices(boxes.shape), boxes.widths[height], strict=True)]
    nodes = np.ravel_multi_index(places, boxes.shape_at(height)).ravel()
    return nodes == np.arange(nodes.max() + 1)[:, None]


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 1, 11), (1, 2, 5, 3), (2, 1, 3, 1, 6)])
def test_least_squares_and_its_error_tree_match_dense_algebra(shape):
    rng, boxes = np.random.default_rng(0), Boxes(shape)
    heights = range(0, len(boxes.widths), 2)
    measured = {h: Nodes(rng.normal(0, 9, boxes.shape_at(h)), rng.uniform(1, 9, boxes.shape_at(h))) for h in heights}
    rows = np.concatenate([members(boxes, height) for height in heights])
    noisy, variance = (np.concatenate([own.ravel() for own in kind]) for kind in zip(*measured.values(), strict=True))
    covariance = np.linalg.inv(rows.T / variance @ rows)
    tree, cells = boxes.upward(measured), np.arange(len(covariance))
    assert np.allclose(boxes.least_squares(tree).ravel(), covariance @ (rows.T @ (noisy / variance)))
    error = boxes.error_tree([nodes.variance for nodes in tree])
    assert np.allclose(error.covariance(cells, np.eye(len(cells))), covariance)


@pytest.mark.parametrize("bins", [(64,), (8, 16)])
def test_the_error_of_levels_is_that_of_least_squares_over_all_boxes(bins):
    boxes = Boxes((1, 1, *bins))
    queries = np.ones((1, 1))
    for size in bins:
        ends = itertools.combinations(range(size + 1), 2)
        queries = np.kron(queries, [(low <= np.arange(size)) & (np.arange(size) < high) for low, high in ends])
    for levels in (best_levels(boxes), even_levels(boxes, 3)):
        rows = np.concatenate([members(boxes, h) * share / SHARES for h, share in zip(*levels[:2], strict=True)])
        variances = (queries @ np.linalg.inv(rows.T @ rows / 2) * queries).sum(axis=1)
        assert levels.error == pytest.approx(variances.mean())


@pytest.mark.parametrize(("method", "workload"), [("auto", "range"), ("auto", "point"), ("h", "range")])
@pytest.mark.parametrize(
    "layouts",
    [
        [Layout(70, 1, 67), Layout(36, 1, 33)],
        [Layout(4, 1, 1), Layout(5, 0, 3, ordered=False), Layout(300, 0, 299)],
        [Layout(5, 1, 3)] * 3 + [Layout.plain(2), Layout.plain(1), Layout(3, 0, 2, ordered=False)],
    ],
)
def test_any_axes_are_exact_at_a_huge_eps_and_near_their_bars_at_any_other(method, workload, layouts):
    counts = np.random.default_rng(0).choice([0, 0, 1, 40, 10**9], [layout.cells for layout in layouts])
    assert np.allclose(METHODS[method].run(counts, Fraction(10**6), workload, layouts).counts, counts, 0, 1e-3)
    for eps in (Fraction(20), Fraction(1), Fraction(1, 10**6)):
        estimate = METHODS[method].run(counts, eps, workload, layouts)
        variance = estimate.error.variance(np.arange(counts.size), np.ones(counts.size))
        assert abs(estimate.counts.sum() - counts.sum()) < 6 * variance**0.5 + 2
