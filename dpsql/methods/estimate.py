"""What a method gives."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

from dpsql.axes.layout import Layout
from dpsql.histograms.error_tree import ErrorTree
from dpsql.privacy.budget import Budget
from dpsql.privacy.noise import Counts, Floats


@dataclass(frozen=True)
class Estimate:
    counts: Floats
    find_error: Callable[[], ErrorTree]
    details: Callable[[], Floats]  # of one plain axis

    @cached_property
    def error(self) -> ErrorTree:
        return self.find_error()


Estimator = Callable[[Counts, Sequence[Layout], Budget], Estimate]
