"""How round a column's public values are: rows heap on round ones, and queries cut at them."""

import math

import numpy as np
from numpy.typing import NDArray

from dpsql.histograms.error_tree import Indexes
from dpsql.privacy.noise import Floats

_STEPS = (1, 5, 10, 50, 100, 500, 1000, 5000, 10**4, 5 * 10**4, 10**5)
_TIMES = ("m", "h", "D", "M", "Y")
_SPARSER = 4  # a lattice has at most one in so many bins


def of_numbers(edges: Floats) -> NDArray[np.int8]:
    """In how many of the round steps each edge starts a new one."""
    unit = 10.0 ** min(math.floor(math.log10(max(np.ptp(edges), 1e-300))) - 2, 0)
    return np.asarray(np.sum([_multiples(edges, unit * step) for step in _STEPS], axis=0), np.int8)


def of_times(seconds: Floats) -> NDArray[np.int8]:
    moments = seconds.astype("datetime64[s]")
    return np.asarray(np.sum([moments.astype(f"datetime64[{unit}]") == moments for unit in _TIMES], axis=0), np.int8)


def lattice_depths(values: Floats) -> Indexes:
    """For each bin, how many lattices hold it. Each is the multiples of a power of ten."""
    bins, depths = len(values), np.zeros(len(values), np.intp)
    if (half_span := values[-1] / 2 - values[0] / 2) > 1e-290:
        for power in range(math.floor(math.log10(half_span / bins)), math.floor(math.log10(half_span)) + 1):
            held = _multiples(values, 10.0**power)
            if 2 <= held.sum() <= bins / _SPARSER:
                depths += held
    return depths


def _multiples(values: Floats, step: float) -> NDArray[np.bool_]:
    steps = values / step
    return np.asarray(np.abs(steps - np.rint(steps)) < 1e-7)
