from fractions import Fraction

import numpy as np
import pytest

from dpsql.methods.joint.choosing import Candidate, choose
from dpsql.privacy.budget import Budget
from tests.audit import loss_between

HALVES, EACH = np.array([0, 0, 1, 1], np.int32), np.arange(4, dtype=np.int32)


def test_a_gain_is_the_distance_from_the_model_on_each_grid():
    candidate, rng = Candidate((0, 1), ([HALVES, EACH], [HALVES, EACH])), np.random.default_rng(0)
    exact, expected = rng.integers(0, 99, (4, 4)), rng.random((4, 4)) * 99
    gaps = exact - np.rint(expected)
    by_hand = [np.abs(gaps.reshape(a, 4 // a, b, 4 // b).sum((1, 3))).sum() for a in (2, 4) for b in (2, 4)]
    assert candidate.gains(exact, expected).tolist() == by_hand and candidate.cells.tolist() == [4, 8, 8, 16]


def test_the_price_decides_how_fine_the_grid_is():
    counted, expected = [(Candidate((0, 1), ([HALVES, EACH],) * 2), 400 * np.eye(4, dtype=int))], [np.full((4, 4), 100)]
    for each, shape in ((1, (4, 4)), (200, (2, 2))):
        grid, exact = choose(counted, expected, lambda cells, each=each: each * cells, Budget(Fraction(1)))
        assert grid.shape == shape and np.array_equal(exact, np.eye(shape[0]) * 1600 / shape[0])


@pytest.mark.parametrize("broken", [False, True])
def test_audit(broken, monkeypatch):
    """The row raises one gain and lowers the other. The broken twin doubles its gains."""
    if broken:
        gains = Candidate.gains
        monkeypatch.setattr(Candidate, "gains", lambda *arguments: 2 * gains(*arguments))
    candidates = [Candidate((0, other), ([EACH[:2]], [EACH[:2]])) for other in (1, 2)]
    expected = [np.array([[1.0, 0], [0, 0]]), np.array([[5.0, 0], [0, 0]])]

    def chosen(rows):
        counted = [(candidate, np.array([[rows, 0], [0, 0]])) for candidate in candidates]
        return choose(counted, expected, np.zeros_like, Budget(Fraction(1)))[0].columns

    assert (loss_between(chosen, 3, 4, runs=6000) > 1) == broken
