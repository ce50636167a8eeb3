"""Every method, as a combination of components."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from dpsql.axes.layout import Layout
from dpsql.errors import DPSQLError, did_you_mean
from dpsql.methods.absolute import absolute_groups
from dpsql.methods.along import Along, line_axis
from dpsql.methods.auto import auto_for_points, auto_for_ranges, auto_for_tails
from dpsql.methods.blocks import ByBlock
from dpsql.methods.emptying import emptied
from dpsql.methods.estimate import Estimate, Estimator
from dpsql.methods.groups import noisy_cells, smoothed
from dpsql.methods.hierarchical import hierarchical, squared_error_tree
from dpsql.methods.matrix import matrix_mechanism
from dpsql.methods.ordering import ordered
from dpsql.methods.pruning import absolute_error_tree
from dpsql.methods.squared import squared_groups
from dpsql.privacy.budget import Budget, BudgetError
from dpsql.privacy.noise import Counts

DEFAULT_METHOD = "auto"
_MOST_SQUARE = 400_000
_ON_ANY_AXES = ("auto", "h", "laplace")
_WORKLOADS = ("range", "point")


@dataclass(frozen=True)
class Method:
    name: str
    estimator: Estimator
    components: str
    cost: str
    best_for: str
    honest_bars: bool = False  # its error bars cover all error, not the noise only
    for_points: Estimator | None = None  # in place of `estimator`, for workload 'point'
    guarantee: str = "pure ε"

    def check(self, layouts: Sequence[Layout]) -> None:
        """Refuses axes that this method cannot take. Call it before anything is charged."""
        ordered_axes = sum(layout.ordered for layout in layouts)
        if ordered_axes > 1 and self.name not in _ON_ANY_AXES:
            raise DPSQLError(
                f"{self.name} runs along one ordered axis, and this histogram has {ordered_axes}. "
                "Use auto, h or laplace, which take any number."
            )
        bins = layouts[line_axis(layouts)].bins
        if self.cost == _SQUARE and bins > _MOST_SQUARE:
            instead = self.name.replace("s1", "s_approx").replace("s2", "s_approx")
            raise DPSQLError(
                f"{self.name} takes quadratic time, and could need over ten minutes on {bins:,} bins. "
                f"Use {instead} or auto, or at most {_MOST_SQUARE:,} bins."
            )

    def run(
        self, counts: Counts, eps: Fraction, workload: str = "range", layouts: Sequence[Layout] | None = None
    ) -> Estimate:
        """Spends `eps` once on all the cells, tails included. Without `layouts`, every axis is plain bins."""
        layouts = layouts or [Layout.plain(bins) for bins in counts.shape]
        if counts.shape != tuple(layout.cells for layout in layouts):
            raise ValueError("The layouts do not match the shape of the counts.")
        self.check(layouts)
        estimator = self.for_points if self.for_points and workload == "point" else self.estimator
        budget = Budget(eps)
        with np.errstate(all="ignore"):  # under the caller's settings, an underflow could betray an exact count
            estimate = estimator(counts, layouts, budget)
        if not budget.spent:
            raise BudgetError(f"{self.name} left some of its budget unspent.")
        return estimate


_S1, _S_APPROX, _S2 = absolute_groups, partial(absolute_groups, doubling=True), squared_groups
_MM, _PMM = partial(matrix_mechanism, intervals=True), partial(matrix_mechanism, intervals=False)
_QUARTER, _HALF = Fraction(1, 4), Fraction(1, 2)
_SQUARE, _LOGS = "O(N²)", "O(N log² N)"
_EVEN, _REPEATS, _LONG = (
    "bins and short ranges on even data",
    "bins, where counts repeat",
    "ranges on piecewise even data",
)

METHODS = {
    method.name: method
    for method in [
        Method(
            "auto",
            ByBlock(auto_for_ranges, auto_for_tails, emptied),
            "adaptive tree + fitted priors",
            "O(N)",
            "any data: the default",
            True,
            ByBlock(auto_for_points, auto_for_points, emptied),
        ),
        Method(
            "laplace",
            lambda counts, _, budget: noisy_cells(counts, budget),
            "noise on each bin",
            "O(N)",
            "single bins, and histograms of few bins",
            honest_bars=True,
        ),
        Method("s1", Along(smoothed(_S1, _QUARTER)), "S1", _SQUARE, _EVEN),
        Method("s_approx", Along(smoothed(_S_APPROX, _QUARTER)), "S̃", _LOGS, _EVEN),
        Method("s2", Along(smoothed(_S2, _QUARTER)), "S2", _SQUARE, _EVEN),
        Method("o_s1", Along(ordered(_HALF, smoothed(_S1, _HALF))), "O + S1", _SQUARE, _REPEATS),
        Method("o_s_approx", Along(ordered(_HALF, smoothed(_S_APPROX, _HALF))), "O + S̃", _LOGS, _REPEATS),
        Method("o_s2", Along(ordered(3 * _QUARTER)), "O + S2", _SQUARE, _REPEATS),
        Method("s1_mm", Along(smoothed(_S1, _QUARTER, _MM)), "S1 + MM", _SQUARE, _LONG),
        Method("s_approx_mm", Along(smoothed(_S_APPROX, _QUARTER, _MM)), "S̃ + MM", _LOGS, _LONG),
        Method("s2_mm", Along(smoothed(_S2, _QUARTER, _MM)), "S2 + MM", _SQUARE, _LONG),
        Method("s1_pmm", Along(smoothed(_S1, _QUARTER, _PMM)), "S1 + PMM", _SQUARE, _LONG),
        Method("s_approx_pmm", Along(smoothed(_S_APPROX, _QUARTER, _PMM)), "S̃ + PMM", _LOGS, _LONG),
        Method("s2_pmm", Along(smoothed(_S2, _QUARTER, _PMM)), "S2 + PMM", _SQUARE, _LONG),
        Method(
            "h", ByBlock(hierarchical, hierarchical), "H", "O(N)", "ranges, without bias, on any data", honest_bars=True
        ),
        Method("s1_h", Along(absolute_error_tree), "S1 + H", "O(N log N)", "ranges on sparse data"),
        Method("s2_h", Along(squared_error_tree), "S2 + H", "O(N log N)", "ranges, on any data and at any size"),
    ]
}


def find_method(name: object) -> Method:
    """By name, in any letter case, or as the paper writes it: S2+H."""
    spelled = re.sub(r"\s*\+\s*", "_", str(name).strip().lower()).replace("s̃", "s_approx")
    if spelled not in METHODS:
        raise DPSQLError(f"There is no method {name!r}.{did_you_mean(spelled, METHODS)} FROM dp_methods() lists them.")
    return METHODS[spelled]


def parse_workload(text: object) -> str:
    workload = str(text).strip().lower()
    if workload not in _WORKLOADS:
        raise DPSQLError(f"workload must be 'range' or 'point', not {text!r}.")
    return workload
