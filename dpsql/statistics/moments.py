"""Counts, sums, means and spreads."""

import math
from fractions import Fraction
from operator import mul

import numpy as np

from dpsql.histograms.error_tree import Floats
from dpsql.histograms.lookups import as_count
from dpsql.statistics.rows import NOTHING, Figure, Rows, Values
from dpsql.statistics.scales import Number


def count(rows: Rows) -> Figure:
    estimate, ones = as_count(rows.count), np.ones(len(rows.weights))
    if rows.confidence is None:
        return Figure(estimate)
    below, above = rows.group.margins(ones, rows.confidence)
    return Figure(estimate, as_count(rows.count - below), as_count(rows.count + above), ones)


def total(rows: Rows) -> Figure:
    (values,) = rows.arguments
    signed = _total(rows, values)
    least = 0 if values.lowest.min() >= 0 else -math.inf
    most = 0 if values.highest.max() <= 0 else math.inf
    estimate = _clamp(signed, least, most) if rows.count >= 0.5 else None
    if rows.confidence is None:
        return Figure(estimate, scale=values.scale)
    below, above = rows.group.margins(values.middle, rows.confidence)
    filled = np.maximum(rows.weights, 0)
    low, high = (
        _moved(signed, -below - float(filled @ values.below)),
        _moved(signed, above + float(filled @ values.above)),
    )
    return Figure(estimate, _clamp(low, least, most), _clamp(high, least, most), values.middle, values.scale)


def mean(rows: Rows) -> Figure:
    if not rows.surely_some:
        return NOTHING
    (values,) = rows.arguments
    signed, least, most = _mean(rows, values), float(values.lowest.min()), float(values.highest.max())
    estimate = _clamp(signed, least, most)
    if rows.confidence is None:
        return Figure(estimate, scale=values.scale)
    gradient = values.middle - float(signed)
    below, above = _mean_margins(rows, gradient, values.below, values.above)
    low, high = (_clamp(_moved(signed, step), least, most) for step in (-below, above))
    return Figure(estimate, low, high, gradient, values.scale)


def covariance(rows: Rows, sample: bool) -> Figure:
    """With one argument, its variance."""
    if not rows.surely_some or (sample and rows.count < 1.5):
        return NOTHING
    x, y = rows.arguments[0], rows.arguments[-1]
    dx, dy = _centred(rows, x), _centred(rows, y)
    product = float(rows.weights @ (dx * dy)) / rows.count
    most = _half_range(x) * _half_range(y)
    least = 0 if x is y else -most
    factor = (rows.count / (rows.count - 1) if sample else 1) / (x.scale.unit * y.scale.unit)
    estimate = _clamp(product, least, most) * factor
    if rows.confidence is None:
        return Figure(estimate)
    gradient = dx * dy - product
    inside = np.abs(dx) * _radius(y) + np.abs(dy) * _radius(x) + _radius(x) * _radius(y)
    below, above = _mean_margins(rows, gradient, inside, inside)
    # The true product about the true means is less by the product of the errors of the means.
    drift = math.prod(
        min(max(_mean_margins(rows, d, v.below, v.above)), 2 * _half_range(v)) for d, v in ((dx, x), (dy, y))
    )
    low, high = product - below - drift, product + above + drift * (x is not y)
    return Figure(estimate, _clamp(low, least, most) * factor, _clamp(high, least, most) * factor, gradient)


def deviation(rows: Rows, sample: bool) -> Figure:
    squared = covariance(rows, sample)
    estimate, low, high = (
        None if end is None else math.sqrt(end) for end in (squared.estimate, squared.low, squared.high)
    )
    return Figure(estimate, low, high, squared.gradient)


def correlation(rows: Rows) -> Figure:
    if not rows.surely_some:
        return NOTHING
    x, y = rows.arguments
    dx, dy = _centred(rows, x), _centred(rows, y)
    squares = [float(rows.weights @ (d * d)) / rows.count for d in (dx, dy)]
    if min(squares) <= 0 or not (_half_range(x) and _half_range(y)):
        return Figure(math.nan, math.nan, math.nan) if rows.group.pieces.noiseless else NOTHING
    sx, sy = map(math.sqrt, squares)
    a, b = dx / sx, dy / sy
    signed = float(rows.weights @ (a * b)) / rows.count
    r = float(_clamp(signed, -1, 1))
    if rows.confidence is None:
        return Figure(r)
    gradient, ra, rb = a * b - signed * (a * a + b * b) / 2, _radius(x) / sx, _radius(y) / sy
    inside = np.abs(b - r * a) * ra + np.abs(a - r * b) * rb + ra * rb
    # Noise may have swollen the variances that it is divided by: each is at least this share of its estimate.
    none = np.zeros(len(a))
    shares = math.prod(max(1 - _mean_margins(rows, d * d - 1, none, none)[0], 1e-9) for d in (a, b))
    below, above = (margin / math.sqrt(shares) for margin in _mean_margins(rows, gradient, inside, inside))
    return Figure(r, _clamp(signed - below, -1, 1), _clamp(signed + above, -1, 1), gradient)


def _mean_margins(rows: Rows, centred: Floats, below: Floats, above: Floats) -> tuple[float, float]:
    """How far a mean may lie from its estimate: as far as the shifts t for which the sum of `centred` − t may be zero.

    That is Fieller's interval, the roots of (t·n)² = z²·Var(Σ centred − t). It has no ends if n may be zero.
    """
    assert rows.confidence is not None
    z, n = rows.group.reach(rows.confidence), rows.count
    (of_sum, shared), (_, of_count) = z * z * rows.group.covariance(np.array([centred, np.ones(len(centred))]))
    leading = n * n - of_count
    if leading <= 0:
        return math.inf, math.inf
    root = math.sqrt(max(shared * shared + leading * of_sum, 0))
    split_below, split_above = _split_margins(rows, centred, z)
    filled = np.maximum(rows.weights, 0)
    shares = filled / filled.sum()
    return (
        (root + shared) / leading + split_below + float(shares @ below),
        (root - shared) / leading + split_above + float(shares @ above),
    )


def _split_margins(rows: Rows, centred: Floats, z: float) -> list[float]:
    """What split cells add to those. Rows that leave the sum leave the count too, so each step brings a further one."""
    margins = []
    for side, slack in enumerate(rows.group.slack(centred, z)):
        step = slack / rows.count
        further = rows.group.slack(centred + (-step if side else step), z)[side] / slack - 1 if slack else 0
        margins.append(step / (1 - min(max(further, 0), 0.99)))
    return margins


def _total(rows: Rows, values: Values) -> Number:
    """Exact, where it can be: a float would lose the digits past 2^53."""
    if values.exact is not None and rows.whole_weights is not None:
        return int(sum(map(mul, values.exact, rows.whole_weights)))
    return float(rows.weights @ values.middle)


def _mean(rows: Rows, values: Values) -> Number:
    signed = _total(rows, values)
    return Fraction(signed, round(rows.count)) if isinstance(signed, int) else signed / rows.count


def _centred(rows: Rows, values: Values) -> Floats:
    return values.middle - float(_mean(rows, values))


def _radius(values: Values) -> Floats:
    return np.maximum(values.below, values.above)


def _half_range(values: Values) -> float:
    return float(values.highest.max() - values.lowest.min()) / 2


def _moved(number: Number, step: float) -> Number:
    """An exact number stays exact where there is no noise to speak of."""
    return number if abs(step) < 1e-7 else float(number) + float(step)


def _clamp(number: Number, least: float, most: float) -> Number:
    return least if float(number) < least else most if float(number) > most else number
