"""The methods on a plain array."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike

from dpsql.errors import DPSQLError, notify
from dpsql.methods.table import DEFAULT_METHOD, find_method, parse_workload
from dpsql.privacy.epsilon import parse_epsilon, weak_notices
from dpsql.privacy.noise import Counts, Floats

_MOST_AXES, _MOST_CELLS = 6, 2**24


def private_histogram(
    counts: ArrayLike, method: str = DEFAULT_METHOD, eps: float | Decimal | None = None, workload: str = "range"
) -> Floats:
    """A signed estimate of `counts` that is ε-differentially private if one row adds 1 to one of them.

    `counts` has up to six axes, each of ordered bins. No ledger is kept: every call spends `eps` anew.
    """
    chosen, epsilon = find_method(method), parse_epsilon(eps)
    estimate = chosen.run(whole_counts(counts), Fraction(epsilon), parse_workload(workload)).counts
    for weak in weak_notices(epsilon):
        notify(weak)
    return estimate


def whole_counts(counts: ArrayLike) -> Counts:
    try:
        array = np.asarray(counts)
    except ValueError:
        array = np.asarray(None)
    if not (1 <= array.ndim <= _MOST_AXES and 1 <= array.size <= _MOST_CELLS):
        raise DPSQLError(f"counts must be an array of 1 to {_MOST_CELLS:,} numbers, on at most {_MOST_AXES} axes.")
    whole = array.dtype.kind in "iu" or (array.dtype.kind == "f" and (array == np.floor(array)).all())
    if not whole or array.min() < 0 or array.sum(dtype=float) >= 2**62:
        raise DPSQLError("counts must be whole numbers from 0 up, with a sum below 2^62. Pass counts of rows.")
    return array.astype(np.int64, copy=False)
