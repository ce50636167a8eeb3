"""Exact budgets. Each is used once, to split it or to spend it, so a method cannot overspend."""

from collections.abc import Callable
from fractions import Fraction

from dpsql.errors import DPSQLError


class BudgetError(DPSQLError):
    """A method did not spend exactly its ε. This is a bug in dpsql, and nothing is released."""


class Budget:
    def __init__(self, eps: Fraction) -> None:
        if eps <= 0:
            raise BudgetError("A budget must be above zero.")
        self.eps = eps
        self._settled: Callable[[], bool] | None = None

    def spend(self, settled: Callable[[], bool] = lambda: True) -> Fraction:
        """Use the budget up. A stage that spends it bit by bit passes `settled`, which says when all is gone."""
        if self._settled is not None:
            raise BudgetError("A budget was used twice.")
        self._settled = settled
        return self.eps

    def split(self, share: Fraction) -> tuple["Budget", "Budget"]:
        """A share of this budget, and the rest, for stages that run one after the other."""
        parts = Budget(self.eps * share), Budget(self.eps * (1 - share))
        self.spend(lambda: all(part.spent for part in parts))
        return parts

    def for_disjoint(self, sets: int) -> list["Budget"]:
        """All of this budget for each of some sets of cells. No cell may be in two of them."""
        parts = [Budget(self.eps) for _ in range(sets)]
        self.spend(lambda: all(part.spent for part in parts))
        return parts

    @property
    def spent(self) -> bool:
        return self._settled is not None and self._settled()


class Purse:
    """A budget in whole coins, for rounds whose number and cost follow from earlier noisy values.

    Proof sketch. On every path the rounds' ε add up to the budget, and each round's loss is within its own ε.
    """

    def __init__(self, budget: Budget, coins: int) -> None:
        self.left = coins
        self._taken: list[Budget] = []
        self.coin = budget.spend(lambda: not self.left and all(part.spent for part in self._taken)) / coins

    def take(self, coins: int) -> Budget:
        if coins > self.left:
            raise BudgetError("A round asked for more than was left.")
        self._taken.append(Budget(self.coin * coins))
        self.left -= coins
        return self._taken[-1]
