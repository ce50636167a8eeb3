"""The paper's evaluation, on stand-ins for its four sets or on a folder of histograms.

python -m benchmarks.skyline OUT [FOLDER]
"""

import sys
from collections import Counter
from decimal import Decimal
from pathlib import Path

import numpy as np

from dpsql.compare import report
from dpsql.compare.counts import file_counts
from dpsql.compare.evaluate import WORKLOADS, evaluate, on_skyline
from dpsql.methods.table import METHODS

WORK = 30_000  # bins times runs


def stand_ins():
    """Made from the paper's descriptions: rush hours, rare bursts, a long tail, and incomes heaped on round values."""
    rng = np.random.default_rng(0)
    minutes, days, papers, incomes = map(np.arange, (1442, 32768, 2414, 7578))
    rush = sum(np.exp(-(((minutes - peak) / 70) ** 2)) for peak in (500, 1080))
    bursts = np.convolve(
        (rng.random(len(days)) < 0.001) * rng.pareto(1.5, len(days)), np.exp(-np.arange(60) / 12), "same"
    )
    heaps = np.exp(-incomes / 450) * (1 + 12 * (incomes % 10 == 0) + 40 * (incomes % 50 == 0))
    means = {"rome": 2 + 60 * rush, "log": 300 * bursts, "citations": 3e5 / (papers + 1.0) ** 2.2, "pums": 370 * heaps}
    return {name: rng.poisson(mean) for name, mean in means.items()}


if __name__ == "__main__":
    histograms = (
        {p.stem: file_counts(p) for p in sorted(Path(sys.argv[2]).glob("*.txt"))} if sys.argv[2:] else stand_ins()
    )
    skylines, wins = Counter(), Counter()
    for name, counts in histograms.items():
        scores = evaluate(counts, list(METHODS.values()), [Decimal("0.01"), Decimal(1)], max(WORK // len(counts), 2))
        folder = Path(sys.argv[1]) / name
        folder.mkdir(parents=True, exist_ok=True)
        report.write_csv(scores, folder / "scores.csv")
        report.write_plots(scores, folder)
        for workload in WORKLOADS:
            skylines.update((s.method, workload) for s in scores if on_skyline(s, scores, workload))
            for eps in (0.01, 1):
                wins[min((s for s in scores if s.eps == eps), key=lambda s: s.mse[workload]).method, workload] += 1
    print(
        "| Method | Skylines, bins | Skylines, ranges | Lowest error, bins | Lowest error, ranges |\n"
        + "|---" * 5
        + "|"
    )
    for method in METHODS:
        print(
            f"| `{method}` |", *(f"{tally[method, workload]} |" for tally in (skylines, wins) for workload in WORKLOADS)
        )
