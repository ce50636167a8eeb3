"""Every method, as a combination of components."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from dpsql.errors import DPSQLError, did_you_mean
from dpsql.methods.hierarchical import hierarchical, squared_error_tree
from dpsql.privacy.budget import Budget, BudgetError
from dpsql.privacy.noise import Counts, Floats, measure

Plan = Callable[[Counts, Budget], Floats]
DEFAULT_METHOD = "s2_h"
_WORKLOADS = ("range", "point")


@dataclass(frozen=True)
class Method:
    name: str
    plan: Plan
    components: str
    cost: str
    best_for: str
    guarantee: str = "pure ε"

    def run(self, counts: Counts, eps: Fraction) -> Floats:
        budget = Budget(eps)
        estimate = self.plan(counts, budget)
        if not budget.spent:
            raise BudgetError(f"{self.name} left some of its budget unspent.")
        return estimate


def _laplace(counts: Counts, budget: Budget) -> Floats:
    return measure(counts, budget).astype(float)


METHODS = {
    method.name: method
    for method in [
        Method("laplace", _laplace, "noise on each bin", "O(N)", "single bins, and histograms of few bins"),
        Method("h", hierarchical, "H", "O(N)", "ranges, without bias, on any data"),
        Method("s2_h", squared_error_tree, "S2 + H", "O(N)", "ranges, at any size"),
    ]
}


def find_method(name: object) -> Method:
    """By name, in any letter case, or as the paper writes it: S2+H."""
    spelled = re.sub(r"\s*\+\s*", "_", str(name).strip().lower())
    if spelled not in METHODS:
        raise DPSQLError(f"There is no method {name!r}.{did_you_mean(spelled, METHODS)} FROM dp_methods() lists them.")
    return METHODS[spelled]


def parse_workload(text: object) -> str:
    workload = str(text).strip().lower()
    if workload not in _WORKLOADS:
        raise DPSQLError(f"workload must be 'range' or 'point', not {text!r}.")
    return workload
