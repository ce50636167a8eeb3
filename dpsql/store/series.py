"""What a series keeps beside its cells, so that a call can add periods without reading the earlier ones."""

from dataclasses import dataclass, field

import numpy as np
from duckdb import DuckDBPyConnection

from dpsql.histograms.error_tree import Floats


@dataclass(frozen=True)
class SoFar:
    totals: Floats = field(default_factory=lambda: np.zeros(0))  # the estimate of each period's rows
    memory: Floats = field(default_factory=lambda: np.zeros(0))  # see methods/series.py


def read_so_far(cursor: DuckDBPyConnection, schema: str, release: int) -> SoFar:
    (arrays,) = cursor.execute(f"SELECT totals, memory FROM {schema}.dp_periods WHERE release = {release}").fetchall()
    return SoFar(*(np.frombuffer(array, "<f8") for array in arrays))


def write_so_far(cursor: DuckDBPyConnection, schema: str, release: int, so_far: SoFar, first: bool) -> None:
    arrays = [array.astype("<f8").tobytes() for array in (so_far.totals, so_far.memory)]
    if first:
        cursor.execute(f"INSERT INTO {schema}.dp_periods VALUES ({release}, ?, ?)", arrays)
    else:
        cursor.execute(f"UPDATE {schema}.dp_periods SET totals = ?, memory = ? WHERE release = {release}", arrays)
