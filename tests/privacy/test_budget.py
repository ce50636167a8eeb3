from fractions import Fraction

import pytest

from dpsql.privacy.budget import Budget, BudgetError, Purse


def test_a_split_is_exact_and_spent_only_when_both_parts_are():
    budget = Budget(Fraction(1, 10))
    first, rest = budget.split(Fraction(1, 3))
    assert first.spend() == Fraction(1, 30) and not budget.spent
    assert rest.spend() == Fraction(2, 30) and budget.spent


def test_a_budget_is_used_once_and_no_share_exceeds_it():
    budget = Budget(Fraction(1))
    with pytest.raises(BudgetError):
        budget.split(Fraction(3, 2))
    budget.split(Fraction(1, 2))
    with pytest.raises(BudgetError):
        budget.spend()


def test_a_purse_is_spent_when_every_coin_is_taken_and_used():
    budget = Budget(Fraction(1))
    purse = Purse(budget, 4)
    assert purse.take(3).spend() == Fraction(3, 4) and not budget.spent
    for coins in (2, 0, -1):
        with pytest.raises(BudgetError):
            purse.take(coins)
    last = purse.take(1)
    assert not budget.spent and last.spend() and budget.spent
