import numpy as np
import pytest

from dpsql.histograms.error_tree import ROOT, ErrorTree

RNG = np.random.default_rng(0)


def matrix(tree):
    cells = len(tree.parents[0])
    return tree.covariance(np.arange(cells), np.eye(cells))


def measured_twice():
    """Five cells, and the sums of the first three and of the fourth alone. The fifth has no parent."""
    leaves, sums = RNG.uniform(1, 9, 5), RNG.uniform(1, 9, 2)
    design = np.vstack([np.eye(5), [1, 1, 1, 0, 0], [0, 0, 0, 1, 0]])
    exact = np.linalg.inv(design.T @ (design / np.append(leaves, sums)[:, None]))
    upward = 1 / (1 / sums + 1 / np.array([leaves[:3].sum(), leaves[3]]))
    return ErrorTree([np.array([0, 0, 0, 1, ROOT]), np.array([ROOT, ROOT])], [leaves, upward]), exact


def test_it_is_the_covariance_of_least_squares():
    tree, exact = measured_twice()
    assert np.allclose(matrix(tree), exact)
    assert tree.variance(np.array([1, 4]), np.array([2.0, -1])) == pytest.approx(4 * exact[1, 1] + exact[4, 4])


def test_joined_trees_are_independent_wherever_their_leaves_lie():
    (first, exact), (second, other) = measured_twice(), measured_twice()
    places = RNG.permutation(12)
    alone = ErrorTree.independent(np.array([7.0]))
    joined = ErrorTree.joined(12, [(places[:5], first), (places[5:6], alone), (places[6:11], second)])
    wanted = np.zeros((12, 12))
    wanted[:5, :5], wanted[5, 5], wanted[6:11, 6:11] = exact, 7, other
    assert np.allclose(matrix(joined)[np.ix_(places, places)], wanted)


def test_the_details_of_even_noise_give_it_back():
    details = [1 / 2, 1, 1 / 2, 4 / 5, 5]  # l · r / (l + r) for halves of l and r bins, then the total
    assert np.allclose(matrix(ErrorTree.of_details(np.array([details, details]))), np.eye(10))
