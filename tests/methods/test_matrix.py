from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import block_diag

from dpsql.methods import matrix
from dpsql.methods.groups import Groups
from dpsql.methods.matrix import CHOICES, greedy_shares, matrix_mechanism
from dpsql.privacy.budget import Budget

SIZES = np.array(
    [1, 40, 2, 1, 1, 9, 1, 3, 1, 1, 1, 5, 1, 1, 2, 1, 1, 1, 1, 7, 1, 1, 1, 1, 1, 1, 1, 2, 1, 1, 1, 1, 1, 1, 30]
)


def dense_greedy(sizes, intervals):
    """The same greedy rule, with the workload and every covariance written out."""
    bins, height = sizes.sum(), (len(sizes) - 1).bit_length()
    prefixes = np.tri(bins + 1, bins, -1) @ np.repeat(np.diag(1 / sizes), sizes, axis=0)
    queries = np.array([b - a for i, b in enumerate(prefixes) for a in prefixes[:i]]) if intervals else prefixes
    gram, shares = queries.T @ queries, []
    nodes = [(np.eye(1), gram[i, i]) for i in range(len(sizes))]  # covariance, error
    for level in range(1, height + 1):
        decay, parents, taken = 2 ** ((level - height) / 2), [], []
        for i in range(0, len(nodes), 2):
            below = block_diag(*(covariance for covariance, _ in nodes[i : i + 2]))
            span = slice(start := i * 2 ** (level - 1), start + len(below))
            same_child = block_diag(*(np.ones_like(covariance) for covariance, _ in nodes[i : i + 2]))
            weights, tried = gram[span, span] * (decay + (1 - decay) * same_child), []
            for share in CHOICES:
                covariance = np.linalg.inv((1 - share) ** 2 * np.linalg.inv(below) + share**2)
                error = sum(e for _, e in nodes[i : i + 2]) / (1 - share) ** 2
                tried.append((error + np.trace(weights @ (covariance - below / (1 - share) ** 2)), share, covariance))
            error, share, covariance = min(tried, key=lambda one: one[0])
            parents.append((covariance, error))
            taken.append(share)
        nodes = parents
        shares.append(taken)
    return shares


@pytest.mark.parametrize("intervals", [True, False])
@pytest.mark.parametrize("groups", [1, 2, 3, 17, 35])
def test_the_shares_match_the_dense_algorithm(groups, intervals):
    assert [level.tolist() for level in greedy_shares(SIZES[:groups], intervals)] == dense_greedy(
        SIZES[:groups], intervals
    )


def test_mm_and_pmm_choose_differently():
    mm, pmm = (np.concatenate(greedy_shares(np.tile(SIZES, 8), intervals)) for intervals in (True, False))
    assert mm.any() and pmm.any() and (mm != pmm).any()


def test_the_estimate_is_dense_least_squares_on_what_was_measured(monkeypatch):
    seen, infer, sizes = [], matrix.infer, np.tile(SIZES, 4)
    monkeypatch.setattr(matrix, "infer", lambda levels: seen.extend(levels) or infer(levels))
    estimate = matrix_mechanism(np.arange(sizes.sum()), Groups(sizes), Budget(Fraction(1)), intervals=False)
    rows = np.array([np.arange(len(sizes)) // level.width == i for level in seen for i in range(len(level.noisy))])
    weight = np.concatenate([level.variance for level in seen]) ** -0.5
    dense = np.linalg.lstsq(rows * weight[:, None], np.concatenate([level.noisy for level in seen]) * weight)[0]
    assert np.count_nonzero(weight) > len(sizes)
    assert np.allclose(estimate.counts, np.repeat(dense / sizes, sizes))
