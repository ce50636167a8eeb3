"""The error of a histogram's estimates, in a form that gives the variance of any weighted sum of its cells.

The cells are the leaves of a forest, and each node has a *spread*. A root's error has its spread as its variance.
Given a node's error, its children's errors are independent, with their spreads as variances, but bound to add up to it.
That is exactly the error of least squares on a tree, with each spread the variance of a node as its own subtree
estimates it. Noise on each cell is a forest of roots alone.

A weighted sum then has one term for each family: with v the children's spreads and m their weights, the term is
Σ v·m² − (Σ v·m)² / Σ v, and the parent's weight is Σ v·m / Σ v.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Indexes = NDArray[np.intp]
ROOT = -1
LEAST_SPREAD = 1e-24
_NO_NOISE = 1e-9
_MOST_FLATTENED = 20_000  # cells; with more, the work outweighs NumPy's cost of a step for each level


@dataclass(frozen=True, eq=False)
class ErrorTree:
    """An array of each kind for each level. The first level is the cells, flat, with the last axis fastest."""

    parents: Sequence[NDArray[np.int32]]  # a node of the next level, or ROOT
    spreads: Sequence[Floats]  # from LEAST_SPREAD to about 1e12, beyond which a family's term loses its digits
    seen: Floats | None = None  # each cell's estimate before it was cleaned; NaN, or none at all, where it was not

    @staticmethod
    def independent(variances: Floats) -> "ErrorTree":
        return ErrorTree([np.full(variances.size, ROOT, np.int32)], [np.maximum(variances.ravel(), LEAST_SPREAD)])

    @staticmethod
    def of_details(details: Floats) -> "ErrorTree":
        """A binary tree over each row of bins, from the variances of its prefix sums about straight lines.

        Item m − 1 of a row belongs to edge m, which halves the node whose width is twice the lowest bit of m. The last
        item is the variance of the total. A node's error is shared between its halves by their sizes.
        """
        rows, bins = details.shape
        details = np.maximum(details, LEAST_SPREAD)
        parents, spreads, width = [], [], 1
        while width < bins:
            sizes = np.minimum(width, bins - np.arange(0, bins, width))
            pairs, above = len(sizes) // 2, -(-len(sizes) // 2)
            left_share = width / (width + sizes[1::2])
            detail = details[:, width - 1 : bins - 1 : 2 * width]
            spread = np.full((rows, len(sizes)), LEAST_SPREAD)  # an only child has its parent's error
            spread[:, : 2 * pairs : 2] = detail / (1 - left_share)
            spread[:, 1::2] = detail / left_share
            parents.append((np.arange(rows)[:, None] * above + np.arange(len(sizes)) // 2).astype(np.int32).ravel())
            spreads.append(spread.ravel())
            width *= 2
        return ErrorTree([*parents, np.full(rows, ROOT, np.int32)], [*spreads, details[:, -1].copy()])

    @staticmethod
    def joined(cells: int, blocks: Sequence[tuple[Indexes, "ErrorTree"]]) -> "ErrorTree":
        """Independent trees side by side. Each comes with the places of its leaves among all the cells."""
        parents, spreads = [], []
        for level in range(max(len(tree.parents) for _, tree in blocks)):
            present = [(places, tree) for places, tree in blocks if level < len(tree.parents)]
            moved, offset = [], 0
            for _, tree in present:
                own = tree.parents[level]
                moved.append(np.where(own == ROOT, ROOT, own + offset))
                offset += len(tree.parents[level + 1]) if level + 1 < len(tree.parents) else 0
            parents.append(np.concatenate(moved).astype(np.int32))
            spreads.append(np.concatenate([tree.spreads[level] for _, tree in present]))
        leaves = np.concatenate([places.ravel() for places, _ in blocks])
        leaf_parents, leaf_spreads = np.full(cells, ROOT, np.int32), np.full(cells, LEAST_SPREAD)
        leaf_parents[leaves], leaf_spreads[leaves] = parents[0], spreads[0]
        seen = None
        for places, tree in blocks:
            if tree.seen is not None:
                seen = np.full(cells, np.nan) if seen is None else seen
                seen.put(places, tree.seen)
        return ErrorTree([leaf_parents, *parents[1:]], [leaf_spreads, *spreads[1:]], seen)

    def before_cleaning(self, counts: Floats) -> Floats:
        return counts if self.seen is None else np.where(np.isnan(self.seen), counts, self.seen)

    @cached_property
    def noiseless(self) -> bool:
        return all(spread.max() < _NO_NOISE for spread in self.spreads)

    @cached_property
    def family_spreads(self) -> list[Floats]:
        """For each level, Σ v by parent, one place up. The first place is for the roots, which nothing binds."""
        totals = [np.bincount(parent + 1, spread) for parent, spread in zip(self.parents, self.spreads, strict=True)]
        for total in totals:
            total[0] = np.inf
        return [total.astype(float) for total in totals]

    @cached_property
    def _flattened(self) -> "_Flattened":
        return _Flattened.of(self)

    def covariance(self, cells: Indexes, weights: Floats) -> Floats:
        """Of the errors of some weighted sums: `weights` has a row for each sum, and a column for each of `cells`."""
        if len(self.parents[0]) <= _MOST_FLATTENED:
            return self._flattened.covariance(cells, weights)
        found, nodes = np.zeros((len(weights), len(weights))), cells
        for parent, spread, totals in zip(self.parents, self.spreads, self.family_spreads, strict=True):
            if not len(nodes):
                break
            families, scaled = parent[nodes] + 1, weights * spread[nodes]
            lowest = int(families.min())
            families -= lowest
            met = np.flatnonzero(np.bincount(families))
            sums = np.array([np.bincount(families, row)[met] for row in scaled])
            means = sums / totals[met + lowest]
            found += scaled @ weights.T - means @ sums.T
            roots = int(lowest == 0)
            nodes, weights = met[roots:] + (lowest - 1), means[:, roots:]
        return found

    def variance(self, cells: Indexes, weights: Floats) -> float:
        return max(float(self.covariance(cells, weights[None])[0, 0]), 0)


@dataclass(frozen=True)
class _Flattened:
    """All levels in one step. The families' terms add up to Σ m²·(v − the children's Σ v), over all nodes."""

    ancestors: Indexes  # for each cell, itself and the nodes above it, numbered across levels
    shares: Floats  # what the cell's weight adds to each of theirs
    factors: Floats  # of each node

    @staticmethod
    def of(tree: ErrorTree) -> "_Flattened":
        nodes, share = np.arange(len(tree.parents[0])), np.ones(len(tree.parents[0]))
        ancestors, shares, factors = [], [], []
        first, of_children = 0, np.zeros(0)
        for parent, spread, totals in zip(tree.parents, tree.spreads, tree.family_spreads, strict=True):
            ancestors.append(first + nodes)
            shares.append(share)
            factors.append(spread - np.pad(of_children, (0, len(spread) - len(of_children))))
            share = share * spread[nodes] / totals[parent[nodes] + 1]  # zero from a root on, whichever node follows
            first, of_children, nodes = first + len(spread), totals[1:], np.maximum(parent[nodes], 0)
        return _Flattened(np.column_stack(ancestors), np.column_stack(shares), np.concatenate(factors))

    def covariance(self, cells: Indexes, weights: Floats) -> Floats:
        nodes, shares = self.ancestors.take(cells, axis=0).ravel(), self.shares.take(cells, axis=0)
        on_nodes = np.array([np.bincount(nodes, (shares * row[:, None]).ravel()) for row in weights])
        return np.dot(on_nodes * self.factors[: on_nodes.shape[1]], on_nodes.T)  # type: ignore[no-any-return]
