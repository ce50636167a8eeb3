"""A column's own histogram. Round values that hold its rows, such as whole numbers in floats, are measured apart.

Proof sketch. The look counts disjoint classes of cells, which the public values fix. The lattice follows from that
noisy look. Its cells and the others are disjoint, so each part may have all the ε that is left.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from dpsql.axes.layout import Layout
from dpsql.methods.estimate import Estimate
from dpsql.methods.joint.roundness import lattice_depths
from dpsql.methods.joint.terms import Column
from dpsql.methods.table import METHODS
from dpsql.privacy.budget import Budget
from dpsql.privacy.noise import Counts, measure, variance

FEW_BINS = 150
_FOR_LOOK = Fraction(1, 12)
_MOST_OFF = 0.1  # the share of rows that may lie off it
_CLEAR = 3  # deviations


def measure_column(column: Column, exact: Counts, budget: Budget) -> Estimate:
    layout = column.layout
    if not (layout.ordered and layout.bins > FEW_BINS and (depths := lattice_depths(column.values)).any()):
        return _auto(exact, layout, budget)
    looking, rest = budget.split(_FOR_LOOK)
    seen = measure(
        np.array([exact[layout.inside][depths == depth].sum() for depth in range(depths.max() + 1)]), looking
    )
    depth = _deepest(seen, math.sqrt(variance(looking.eps)))
    if not depth:
        return _auto(exact, layout, rest)
    on = layout.first + np.flatnonzero(depths >= depth)
    off = np.setdiff1d(np.arange(layout.cells), on)
    for_on, for_off = rest.for_disjoint(2)
    others = Layout(len(off), layout.first, layout.bins - len(on))
    parts = [
        (on, _auto(exact[on], Layout.plain(len(on)), for_on)),
        (off, _faded(_auto(exact[off], others, for_off), others)),
    ]
    return Estimate.joined(exact.shape, parts)


def _auto(exact: Counts, layout: Layout, budget: Budget) -> Estimate:
    """On few bins a tree gains little for ranges, and its noisier bins would show in every pair."""
    return METHODS["auto"].run(exact, budget.spend(), "point" if layout.bins <= FEW_BINS else "range", [layout])


def _deepest(seen: Counts, deviation: float) -> int:
    """The sparsest lattice that clearly holds rows and leaves few out, or 0."""
    for depth in range(len(seen) - 1, 0, -1):
        on, off = seen[depth:].sum(), seen[:depth].sum()
        if on > _CLEAR * deviation * math.sqrt(len(seen)) and off < _MOST_OFF * on + deviation * math.sqrt(depth):
            return depth
    return 0


def _faded(estimate: Estimate, layout: Layout) -> Estimate:
    """With no rows in its bins, unless they clearly hold some."""
    bins, counts = np.arange(layout.first, layout.inside.stop), estimate.counts.copy()
    if counts[bins].sum() < _CLEAR * math.sqrt(estimate.error.variance(bins, np.ones(len(bins)))):
        counts[bins] = 0
    return replace(estimate, counts=counts)
