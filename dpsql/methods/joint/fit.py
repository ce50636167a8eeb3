"""All that has been measured of a table so far, and made-up rows that follow it. It sees noisy values only."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from dpsql.histograms.error_tree import ErrorTree
from dpsql.histograms.joint import Joint, Model
from dpsql.methods.estimate import Estimate
from dpsql.methods.joint.agreeing import agreed_tables, fitted
from dpsql.methods.joint.denoising import denoised
from dpsql.methods.joint.groups import Grid, Table, sums
from dpsql.methods.joint.rows import in_fine_cells, made_up
from dpsql.methods.joint.singles import Single, agreed_singles
from dpsql.privacy.noise import Counts, Floats, variance

_WORKING_ROWS, _FINAL_ROWS = 30_000, 100_000
_WORN = 0.5  # rows are made anew when their weights leave them worth this share of their number
_BETWEEN_RENEWALS = 0.25  # tables added, for each column or earlier table
_MOST_SWEPT = 50  # tables, beyond which a second sweep takes too long


class Fit:
    def __init__(self, singles: Sequence[Single]) -> None:
        self._singles = singles
        self._rng = np.random.default_rng(0)
        self.tables: list[Table] = []
        self.renew()

    def renew(self) -> None:
        """Makes the rows anew, with equal weights."""
        self._agree(rounds=2)
        self._added = 0
        self.cells = made_up(self.tables, self._margins, _WORKING_ROWS, 0, self._rng)
        self._weights = np.full(_WORKING_ROWS, self._total / _WORKING_ROWS)
        self._places = [table.grid.places(self.cells) for table in self.tables]

    def expected(self, grid: Grid) -> Floats:
        return grid.tally(self.cells, self._weights)

    def add(self, grid: Grid, noisy: Counts, eps: Fraction) -> None:
        seen, noise, spent = noisy.astype(float), variance(eps), float(eps)
        for place, earlier in enumerate(self.tables):
            if earlier.grid.same(grid):
                trust = noise / (noise + earlier.noise)
                seen, noise, spent = seen + trust * (earlier.noisy - seen), trust * earlier.noise, spent + earlier.eps
                del self.tables[place], self._places[place]
                break
        table = Table(grid, seen, noise, spent, *denoised(seen, noise, self.expected(grid)))
        self.tables.append(fitted(table, self._margins, 20))
        self._places.append(grid.places(self.cells))
        self._rake()
        self._added += 1
        worn = self._weights.sum() ** 2 < _WORN * _WORKING_ROWS * (self._weights @ self._weights)
        if worn and self._added >= max(len(self._singles), len(self.tables)) * _BETWEEN_RENEWALS:
            self.renew()

    def finished(self) -> tuple[list[Estimate], list[Joint], Model]:
        self._agree(rounds=10)
        sweeps = int(len(self.tables) <= _MOST_SWEPT)
        cells = made_up(self.tables, self._margins, _FINAL_ROWS, sweeps, self._rng)
        fine = [
            in_fine_cells(line, single.base, counts, self._rng)
            for line, single, counts in zip(cells, self._singles, self._counts, strict=True)
        ]
        singles = [single.estimate(counts) for single, counts in zip(self._singles, self._counts, strict=True)]
        return singles, [self._joint(table) for table in self.tables], Model(np.stack(fine, axis=1), self._total)

    def _agree(self, rounds: int) -> None:
        self._counts, self._total = agreed_singles(self._singles, self.tables)
        self._margins = [sums(single.base, counts) for single, counts in zip(self._singles, self._counts, strict=True)]
        self.tables = agreed_tables(self.tables, self._margins, rounds)

    def _rake(self) -> None:
        """To the newest table, to the others again, and to the newest last."""
        for place in range(-1, len(self.tables)):
            wanted, places = self.tables[place].counts.ravel(), self._places[place]
            found = np.bincount(places, self._weights, len(wanted))
            self._weights *= ((wanted + 0.01) / (found + 0.01)).take(places)

    def _joint(self, table: Table) -> Joint:
        grid = table.grid
        groups = tuple(grid.of(column)[self._singles[column].base] for column in grid.columns)
        return Joint(grid.columns, groups, table.counts, ErrorTree.independent(np.full(grid.shape, table.noise)))
