"""Every method's error against plain Laplace noise: python -m benchmarks.accuracy [FOLDER]

FOLDER holds histograms as .txt files with one count a line. Without it, synthetic shapes are used.
"""

import sys
from decimal import Decimal
from pathlib import Path

import numpy as np

import dpsql
from benchmarks.shapes import grids, shapes
from dpsql.compare.counts import file_counts
from dpsql.compare.evaluate import evaluate
from dpsql.methods.table import METHODS

RUNS = 8
EPSILONS = (0.01, 0.1, 1)


def score(method, histograms):
    """Geometric means of (range, point) MSE over that of continuous Laplace noise, which has a formula."""
    ratios = []
    for counts in histograms:
        for eps in EPSILONS:
            (found,) = evaluate(counts, [METHODS[method]], [Decimal(str(eps))], RUNS)
            ranges, points = found.mse["range"], found.mse["point"]
            ratios.append(np.array([ranges * 3 / (len(counts) + 2), points]) * eps**2 / 2)
    return np.exp(np.log(ratios).mean(axis=0))


def box_mse(error):
    """Over all boxes. A box is a difference of prefix sums along each axis."""
    for axis, bins in enumerate(error.shape):
        prefix = np.insert(np.cumsum(error, axis), 0, 0, axis)
        error = (prefix - prefix.mean(axis, keepdims=True)) * np.sqrt(2 * (bins + 1) / bins)
    return np.mean(error**2)


def grid_score(method, histograms):
    """The same, over all boxes of several axes."""
    ratios = [
        np.mean([box_mse(dpsql.private_histogram(counts, method, eps) - counts) for _ in range(RUNS)])
        / (2 / eps**2 * np.prod((np.array(counts.shape) + 2) / 3))
        for counts in histograms
        for eps in EPSILONS
    ]
    return np.exp(np.log(ratios).mean())


if __name__ == "__main__":
    if len(sys.argv) > 1:
        histograms = [file_counts(path) for path in sorted(Path(sys.argv[1]).glob("*.txt"))]
    else:
        histograms = [counts for rows in (10**4, 10**6) for counts in shapes(2000, rows).values()]
    print("| Method | Range MSE | Point MSE |\n|---|---|---|")
    for method in METHODS:
        print("| `{}` | {:.3g} | {:.3g} |".format(method, *score(method, histograms)), flush=True)
    squares = [counts for rows in (10**4, 10**6) for counts in grids(256, rows).values()]
    print("\n| Method | Box MSE, on synthetic 256 × 256 bins |\n|---|---|")
    for method in ("auto", "h"):
        print(f"| `{method}` | {grid_score(method, squares):.3g} |", flush=True)
