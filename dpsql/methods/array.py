"""The methods on a plain array."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from dpsql.axes.arguments import MOST_BINS
from dpsql.errors import DPSQLError, notify
from dpsql.methods.table import DEFAULT_METHOD, find_method, parse_workload
from dpsql.privacy.epsilon import parse_epsilon, weak_notice
from dpsql.privacy.noise import Counts, Floats


def private_histogram(
    counts: ArrayLike, method: str = DEFAULT_METHOD, eps: float | Decimal | None = None, workload: str = "range"
) -> Floats:
    """A signed estimate of `counts` that is ε-differentially private if one row adds 1 to one of them.

    No ledger is kept: every call spends `eps` anew.
    """
    chosen, epsilon = find_method(method), parse_epsilon(eps)
    estimate = chosen.run(whole_counts(counts), Fraction(epsilon), parse_workload(workload)).counts
    if weak := weak_notice(epsilon):
        notify(weak)
    return estimate


def whole_counts(counts: ArrayLike) -> Counts:
    try:
        array = np.asarray(counts)
    except ValueError:
        array = np.asarray(None)
    if array.ndim != 1 or not 1 <= len(array) <= MOST_BINS:
        raise DPSQLError(f"counts must be a flat array of 1 to {MOST_BINS:,} numbers, one for each bin.")
    whole = array.dtype.kind in "iu" or (array.dtype.kind == "f" and (array == np.floor(array)).all())
    if not whole or array.min() < 0 or array.sum(dtype=float) >= 2**62:
        raise DPSQLError("counts must be whole numbers from 0 up, with a sum below 2^62. Pass counts of rows.")
    return array.astype(np.int64, copy=False)
