"""Counting a set of values on each axis by lookups in the summed-area table: 2^d of them for a box."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from dpsql.axes.axis import Axis
from dpsql.axes.ranges import Ranges
from dpsql.histograms.histogram import Histogram

Term = tuple[int, float]  # an index of the summed-area table on one axis, and its factor


class Placed(NamedTuple):
    """What a set of values takes from an axis."""

    terms: list[Term]
    split: list[int]  # the cells that it takes a share of
    left_out: list[int]  # the tails that it covers only in part


def tails_taken(axis: Axis, values: Ranges) -> tuple[list[int], list[int]]:
    """The tails, NULL among them, that a set of values covers wholly; and those that it covers in part.

    Tails that were never counted are all among the second.
    """
    whole: list[int] = []
    partly: list[int] = []
    for cell, span in axis.tails.items():
        if parts := values.within(*span):
            (whole if parts[0] == span else partly).append(cell)
    whole += [axis.null] * values.null
    return (whole, partly) if axis.counts_tails else ([], whole + partly)


def place(axis: Axis, values: Ranges | None) -> Placed:
    """None takes every cell."""
    if values is None:
        return Placed([(axis.cells, 1.0)], [], [] if axis.counts_tails else list(axis.tails))
    if len(values.spans) == 1 and axis.single_valued and not values.null:
        ((first, last),), start = values.spans, axis.first
        if start <= first and last <= axis.last:  # the usual case: one run of whole bins
            return Placed([(axis.lead + first - start, -1.0), (axis.lead + last + 1 - start, 1.0)], [], [])
    ends = [end for first, last in values.within(axis.first, axis.last) for end in (first, last + 1)]
    terms: list[Term] = []
    split = []
    for number, (index, share) in enumerate(axis.place_few(ends)):
        sign = 1.0 if number % 2 else -1.0
        terms.append((axis.lead + index, sign * (1 - share)))
        if share:
            split.append(axis.lead + index)
            terms.append((axis.lead + index + 1, sign * share))
    whole, partly = tails_taken(axis, values)
    for cell in whole:
        terms += [(cell, -1.0), (cell + 1, 1.0)]
    return Placed(terms, split, partly)


def corners(box: Sequence[Placed]) -> list[tuple[tuple[int, ...], float]]:
    found: list[tuple[tuple[int, ...], float]] = [((), 1.0)]
    for side in box:
        found = [((*corner, index), product * factor) for corner, product in found for index, factor in side.terms]
    return found


def total(histogram: Histogram, box: Sequence[Placed]) -> float:
    table = histogram.summed
    terms = box[0].terms if len(box) == 1 else corners(box)
    return sum([table.item(index) * factor for index, factor in terms], 0.0)


def as_count(estimate: float) -> int:
    """An estimate as COUNT shows it."""
    return max(math.floor(estimate + 0.5), 0)
