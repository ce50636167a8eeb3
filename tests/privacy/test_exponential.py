from fractions import Fraction

import numpy as np
import pytest

from dpsql.privacy.budget import Budget, BudgetError
from dpsql.privacy.exponential import SLOTS, Proposal, cheapest, select, tickets


def lopsided(log_bound):
    def propose(_):
        outcome = int(tickets(1)[0] < SLOTS // 4)
        return Proposal(
            outcome, np.array([SLOTS // 4 * (3 - 2 * outcome)]), Fraction(1 - outcome), Fraction(0), log_bound
        )

    return select(propose, 1, Budget(Fraction(2)))


def test_a_wrong_proposal_still_gives_the_exact_distribution():
    assert np.mean([lopsided(1.4) for _ in range(3000)]) == pytest.approx(1 / (1 + np.exp(-1)), abs=0.045)


def test_a_bound_that_does_not_hold_releases_nothing():
    with pytest.raises(BudgetError):
        lopsided(-5.0)


def test_the_cheapest_of_a_list_is_drawn_by_its_weight():
    costs = 10**15 + np.array([1, 0, 10**9, 2])
    shares = np.bincount([cheapest(costs, Budget(Fraction(2))) for _ in range(3000)], minlength=4) / 3000
    weights = np.exp([-1, 0, -np.inf, -2])
    assert shares == pytest.approx(weights / weights.sum(), abs=0.045)
