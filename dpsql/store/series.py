"""What a series keeps beside its cells, so that a call can add periods without reading the earlier ones."""

from dataclasses import dataclass, field

import numpy as np

from dpsql.histograms.error_tree import Floats
from dpsql.store.tables import Tables


@dataclass(frozen=True)
class SoFar:
    totals: Floats = field(default_factory=lambda: np.zeros(0))  # the estimate of each period's rows
    memory: Floats = field(default_factory=lambda: np.zeros(0))  # see methods/series.py


def read_so_far(tables: Tables, release: int) -> SoFar:
    (arrays,) = tables.rows(f"SELECT totals, memory FROM {tables.schema}.dp_periods WHERE release = ?", release)
    return SoFar(*(np.frombuffer(array, "<f8") for array in arrays))


def write_so_far(tables: Tables, release: int, so_far: SoFar, first: bool) -> None:
    arrays = [array.astype("<f8").tobytes() for array in (so_far.totals, so_far.memory)]
    if first:
        tables.insert("dp_periods", [release, *arrays])
    else:
        tables.run(f"UPDATE {tables.schema}.dp_periods SET totals = ?, memory = ? WHERE release = ?", *arrays, release)
