"""The work that a rewritten query hands back to Python, a group at a time.

DuckDB filters, joins and groups the pieces. For each aggregate it passes lists: the pieces, and the values of its
arguments on them. It gets texts back, which it casts to the aggregate's own type.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from typing import Any

import numpy as np

from dpsql.histograms.error_tree import Floats
from dpsql.histograms.pieces import Group, Pieces
from dpsql.statistics.by_name import Statistic
from dpsql.statistics.order import clearly_filled
from dpsql.statistics.rows import Figure, Rows, Values
from dpsql.statistics.scales import Number, scale_of

Lists = Sequence[Any]  # the pieces; then for each argument its values, and those at the ends of wide bins
Texts = list[list[str | None]]


@dataclass(frozen=True)
class Asked:
    statistic: Statistic
    fraction: float | Decimal | None = None

    def figure(self, pieces: Pieces, lists: Lists, confidence: float | None) -> tuple[Figure, Group]:
        statistic, (entries, *given) = self.statistic, lists
        group = pieces.group(np.asarray(() if entries is None else entries, dtype=np.intp))
        nothing = Figure(statistic.of_no_rows, statistic.of_no_rows, statistic.of_no_rows)
        if not len(group.entries):
            return nothing, group
        arguments = [Values.of(scale_of(middles, statistic.ranked), middles, ends) for middles, *ends in given]
        rows = _without_stray_infinities(Rows(group, arguments, confidence))
        if not len(rows.weights):
            return nothing, rows.group
        if not statistic.ranked:  # threads hand the pieces over in any order, which would show in the last digits
            rows = rows.part(np.argsort(rows.group.entries, kind="stable")) if len(entries) > 2048 else rows
        return statistic.compute(rows, *[self.fraction] * statistic.takes_fraction), rows.group


def _without_stray_infinities(rows: Rows) -> Rows:
    """1 / x is infinite on a bin of zeros, which must not count where that bin may be empty."""
    infinite = np.zeros(len(rows.weights), bool)
    for values in rows.arguments:
        infinite |= ~np.isfinite(values.middle)
    if not infinite.any() or clearly_filled(rows.group.part(infinite), np.array([0]))[0]:
        return rows
    return rows.part(~infinite)


@dataclass(frozen=True)
class Estimates:
    """One row of texts: the estimate of each aggregate."""

    pieces: Pieces
    asked: Sequence[Asked]

    def __call__(self, lists: Sequence[Lists]) -> Texts:
        figures = (one.figure(self.pieces, given, None)[0] for one, given in zip(self.asked, lists, strict=True))
        return [[_text(figure, figure.estimate) for figure in figures]]


@dataclass(frozen=True)
class Scenarios:
    """Rows of values that some aggregates may have together. An expression's bar is its range over them.

    They lie on the ellipsoid that touches each aggregate's own bar and leans with their correlation. So a linear
    expression gets the bar of its own variance, and a ratio gets Fieller's.
    """

    pieces: Pieces
    asked: Sequence[Asked]
    confidence: float

    def __call__(self, lists: Sequence[Lists]) -> Texts:
        if not self.pieces.has_bars:
            return []
        found = [one.figure(self.pieces, given, self.confidence) for one, given in zip(self.asked, lists, strict=True)]
        figures = [figure for figure, _ in found]
        steps = _directions(len(found))
        if len(found) > 1:
            lengths, turns = np.linalg.eigh(self._correlation(found))
            steps = steps @ (turns * np.sqrt(np.maximum(lengths, 0))).T
            # The truth is often at one end of the bar of a max or the like, whatever the others do.
            steps = np.where([figure.gradient is None for figure in figures], np.sign(steps), steps)
        return [
            [_text(one, _along(one, step)) for one, step in zip(figures, row, strict=True)] for row in steps.tolist()
        ]

    def _correlation(self, found: Sequence[tuple[Figure, Group]]) -> Floats:
        """Of their noise. What a bar holds besides noise is taken to be its own."""
        joint = self.pieces.group(np.concatenate([group.entries for _, group in found]))
        gradients, start = np.zeros((len(found), len(joint.entries))), 0
        for row, (figure, group) in zip(gradients, found, strict=True):
            row[start : start + len(group.entries)] = 0 if figure.gradient is None else figure.gradient
            start += len(group.entries)
        covariance = np.nan_to_num(joint.covariance(gradients))
        widths = [
            0
            if figure.gradient is None
            else sum(group.margins(figure.gradient, self.confidence)) / 2 / group.reach(self.confidence)
            for figure, group in found
        ]
        scales = np.maximum(np.nan_to_num(widths), 1e-100)
        correlation: Floats = np.clip(covariance / np.outer(scales, scales), -1, 1)
        np.fill_diagonal(correlation, 1)
        return correlation


@dataclass(frozen=True)
class Presence:
    """One text: whether a group clearly has rows."""

    pieces: Pieces

    def __call__(self, entries: Sequence[int] | None) -> Texts:
        group = self.pieces.group(np.array(entries or (), dtype=np.intp))
        return [[str(not entries or clearly_filled(group, np.array([0]), len(self.pieces.weights))[0])]]


@cache
def _directions(dimensions: int) -> Floats:
    """Points spread over the unit sphere, and its centre."""
    if dimensions <= 2:
        turns = np.linspace(0, 2 * np.pi, 2 if dimensions == 1 else 32, endpoint=False)
        points = np.column_stack([np.cos(turns), np.sin(turns)])[:, :dimensions]
    else:
        points = np.random.default_rng(0).normal(size=(min(4**dimensions * 2, 2048), dimensions))  # no noise: a mesh
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    return np.vstack([np.zeros(dimensions), points])


def _along(figure: Figure, step: float) -> Number | None:
    """From the low end at −1, through the estimate, to the high end at 1."""
    end = figure.high if step > 0 else figure.low
    if not step or end is None or abs(step) > 1 - 1e-9 or figure.scale.discrete:
        return end if step else figure.estimate
    centre = figure.estimate or 0
    return centre if end == centre else float(centre) + abs(step) * float(end - centre)


def _text(figure: Figure, number: Number | None) -> str | None:
    return None if number is None else figure.scale.text(number)
