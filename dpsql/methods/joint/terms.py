"""What measuring a whole table is given, and what it gives."""

from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.layout import Layout
from dpsql.histograms.joint import Groups, Joint, Model
from dpsql.methods.estimate import Estimate
from dpsql.privacy.noise import Counts, Floats

Coarse = tuple[int, Groups]  # a column's place, and its cells in groups
# One scan of the table. It takes coarse columns, and sets of places among those; it gives each set's exact counts.
Scan = Callable[[Sequence[Coarse], Sequence[tuple[int, ...]]], list[Counts]]


@dataclass(frozen=True, eq=False)
class Column:
    """All of it is public."""

    layout: Layout
    values: Floats  # the middle of each bin, if they are ordered
    roundness: NDArray[np.int8]  # of the edge below each bin: 0 is plain, and more is a likelier bound of a query


@dataclass(frozen=True, eq=False)
class Hint:
    """A query that the curator expects."""

    groups: Mapping[int, Groups]  # for each of its columns, the cells that it does not tell apart in choosing rows
    measured: Set[int]  # those of its columns whose values it also sums, averages or ranks


@dataclass(frozen=True, eq=False)
class Measured:
    singles: list[Estimate]
    joints: list[Joint]
    model: Model
    shares: list[float]  # of ε, that measuring each of the singles and then each of the joints took
