"""Every method's error against plain Laplace noise: python -m benchmarks.accuracy [FOLDER]

FOLDER holds histograms as .txt files with one count a line. Without it, synthetic shapes are used.
"""

import sys
from decimal import Decimal
from pathlib import Path

import numpy as np

from benchmarks.shapes import shapes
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


if __name__ == "__main__":
    if len(sys.argv) > 1:
        histograms = [file_counts(path) for path in sorted(Path(sys.argv[1]).glob("*.txt"))]
    else:
        histograms = [counts for rows in (10**4, 10**6) for counts in shapes(2000, rows).values()]
    print("| Method | Range MSE | Point MSE |\n|---|---|---|")
    for method in METHODS:
        print("| `{}` | {:.3g} | {:.3g} |".format(method, *score(method, histograms)), flush=True)
