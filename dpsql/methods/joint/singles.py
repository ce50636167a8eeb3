"""Each column's histogram, improved by the margins of the tables that hold it. All of it is post-processing."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dpsql.histograms.joint import Groups
from dpsql.methods.estimate import Estimate
from dpsql.methods.joint.cleaning import cleaned, widened
from dpsql.methods.joint.groups import Table, margin, summing, sums
from dpsql.methods.joint.terms import Column
from dpsql.privacy.noise import Floats

_TINY = 1e-9
_CLEARLY, _SURELY = 2.5, 4.5  # deviations: for one test a column, and for one in each of its many cells


@dataclass(frozen=True, eq=False)
class Single:
    """A column's own measurement."""

    column: Column
    seen: Floats  # before it was tapered
    noisy: Estimate
    noise: float  # the variance of a count that had all of its ε
    base: Groups  # tables are made of these

    @cached_property
    def covariance(self) -> Floats:
        """Of the base cells' errors."""
        return self.noisy.error.covariance(np.arange(len(self.base)), summing(self.base))

    def estimate(self, counts: Floats) -> Estimate:
        """Least squares only lowers the error, so the column's own still bounds it. Cleaning may not."""
        only_cleaned = np.where(counts == 0, np.minimum(self.noisy.counts, 0), self.noisy.counts)
        return Estimate(counts, lambda: widened(self.noisy.error, self.seen, only_cleaned))


@dataclass(frozen=True, eq=False)
class _Improved:
    noisy: Floats
    deviations: Floats
    kept: Floats  # cleaned

    @property
    def variance(self) -> float:
        """Of the sum of the keys that were kept."""
        return float(np.sum(self.deviations[self.kept > 0] ** 2))

    def restored(self, rows: float) -> Floats:
        """With so many rows given back to the cells that were emptied."""
        emptied = np.maximum(self.noisy, 0) * (self.kept == 0)
        return np.asarray(self.kept + emptied * min(rows / (emptied.sum() + _TINY), 1))

    def totalled(self, counts: Floats, total: float) -> Floats:
        give = np.minimum(counts, self.deviations)  # a large count is no less sure than a middling one
        counts = counts + np.maximum(give * ((total - counts.sum()) / give.sum()), -counts / 2)
        return np.asarray(counts * (total / counts.sum()))


def agreed_singles(singles: Sequence[Single], tables: Sequence[Table]) -> tuple[list[Floats], float]:
    """Each column's counts, and the total that they share.

    Where the keys that were emptied clearly held rows between them, they get those back. Where they did not, the other
    keys give the total without their noise.
    """
    totals = [(single.noisy.counts.sum(), single.covariance.sum()) for single in singles]
    total, variance = _pooled(totals + [(table.noisy.sum(), table.noise * table.noisy.size) for table in tables])
    improved = [_improved(single, place, tables, total) for place, single in enumerate(singles)]
    counts, totals = [own.kept for own in improved], [(total, variance)]
    for place, own in enumerate(improved):
        if not singles[place].column.layout.ordered:
            missing = total - own.kept.sum()
            if missing > _CLEARLY * np.sqrt(variance + own.variance) + _TINY:
                counts[place] = own.restored(missing)
            elif own.variance < variance:
                totals.append((own.kept.sum(), own.variance))
    total, _ = _pooled(totals)
    return [own.totalled(kept, total) for own, kept in zip(improved, counts, strict=True)], total


def _pooled(totals: Sequence[tuple[float, float]]) -> tuple[float, float]:
    """From several estimates with their variances."""
    values, variances = np.array(totals).T
    weights = 1 / np.maximum(variances, _TINY)
    return max(float(values[0] + np.average(values - values[0], weights=weights)), 0), float(1 / weights.sum())


def _improved(single: Single, place: int, tables: Sequence[Table], total: float) -> _Improved:
    """By least squares on the base cells, one margin after another."""
    counts, base = single.noisy.counts, single.base
    before = sums(base, counts)
    margins = [(np.ones((1, len(before))), np.array([total]), 0.0)]
    for table in tables:
        if place in table.grid.columns:
            seen = margin(table.noisy, [table.grid.columns.index(place)])
            margins.append((summing(table.grid.of(place)), seen, table.noise * table.noisy.size / len(seen)))
    after, covariance = before, single.covariance
    least = _TINY * (1 + covariance.max())
    for matrix, seen, noise in margins:
        with_seen = matrix @ covariance
        gain = np.linalg.solve(with_seen @ matrix.T + (noise + least) * np.eye(len(seen)), with_seen).T
        after, covariance = after + gain @ (seen - matrix @ after), covariance - gain @ with_seen
    give = counts.clip(_TINY**2, np.sqrt(single.noise))
    moved = counts + give * ((after - before) / sums(base, give))[base]
    if single.column.layout.ordered:  # bins that looked empty stay so, unless the tables clearly show rows in them
        inside = single.column.layout.inside
        shown = after > _SURELY * np.sqrt(np.abs(covariance.diagonal()))
        moved[inside] *= (shown | (sums(base[inside], counts[inside], len(before)) > 0))[base[inside]]
    learned = 1 - covariance.diagonal() / np.maximum(single.covariance.diagonal(), _TINY**2)
    deviations = np.sqrt(single.noise * np.clip(1 - learned / np.bincount(base), _TINY, 1))[base]
    return _Improved(moved, deviations, cleaned(single.column, moved, deviations))
