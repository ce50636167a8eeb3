"""Tables held as cells, and a scan of them."""

import math
from fractions import Fraction

import numpy as np

from dpsql.axes.layout import Layout
from dpsql.methods.joint.plan import measure_table
from dpsql.methods.joint.terms import Column


def ordered(bins):
    """Its cells are one tail, the bins, the other tail and NULL."""
    values = np.arange(bins, dtype=float)
    return Column(Layout(bins + 3, 1, bins), values, (values % 10 == 0).astype(np.int8))


def keys(count):
    return Column(Layout(count + 2, 0, count, ordered=False), np.zeros(count), np.zeros(count, np.int8))


def counted(lines, groups):
    shape = [int(own.max()) + 1 for own in groups]
    places = np.ravel_multi_index([own[line] for own, line in zip(groups, lines, strict=True)], shape)
    return np.bincount(places, minlength=math.prod(shape)).reshape(shape)


def truth(joint, lines):
    return counted([lines[column] for column in joint.columns], joint.groups)


def measured(columns, lines, eps=1, hints=(), scans=None):
    def scan(coarse, sets):
        if scans is not None:
            scans.append(sets)
        return [counted([lines[coarse[i][0]] for i in own], [coarse[i][1] for i in own]) for own in sets]

    singles = [np.bincount(line, minlength=column.layout.cells) for column, line in zip(columns, lines, strict=True)]
    return measure_table(columns, singles, scan, Fraction(eps), hints)


def linked(rows):
    """The second column follows the first, the fourth follows both, and the third follows nothing."""
    rng = np.random.default_rng(1)
    a, c = rng.integers(0, 20, rows), rng.integers(0, 50, rows)
    b = a + rng.integers(0, 3, rows)
    d = (rng.random(rows) < (a + b) / 45).astype(int)
    return [ordered(20), ordered(22), ordered(50), keys(2)], [a + 1, b + 1, c + 1, d]
