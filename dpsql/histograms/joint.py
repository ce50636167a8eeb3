"""What a whole table's release holds besides a histogram of each column."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dpsql.histograms.error_tree import ErrorTree, Floats

Groups = NDArray[np.int32]  # for each cell of a column, the coarser cell that holds it; those count from 0


@dataclass(frozen=True, eq=False)
class Joint:
    """Several columns measured together, each in coarser cells than on its own."""

    columns: tuple[int, ...]  # their places in the release, rising
    groups: tuple[Groups, ...]
    counts: Floats
    error: ErrorTree


@dataclass(frozen=True, eq=False)
class Model:
    """Made-up rows that follow the histograms. Each stands for the same number of real ones."""

    cells: NDArray[np.int32]  # a row for each, with its cell in each column
    rows: float  # the table's estimated number


@dataclass(frozen=True, eq=False)
class Ties:
    joints: list[Joint]
    model: Model
    eps: list[float]  # that measuring each column took, and then each joint
