"""Errors and bars of a series: python -m benchmarks.series_accuracy

Each entry is the mean squared error over the variance of `h`, and how often a 95% bar held.
"""

import itertools
from collections import defaultdict
from fractions import Fraction

import numpy as np

from benchmarks.shapes import grids, shapes
from dpsql.axes.layout import Layout
from dpsql.histograms.histogram import reach
from dpsql.methods.series import measure_periods
from dpsql.methods.table import METHODS

SIZES = [(30, "1"), (300, "0.1"), (3000, "0.3"), (100_000, "1")]  # rows a period, and ε
PERIODS = {"stable": 365, "drift": 70, "shift": 70, "spike": 70}
EVERY = 14  # periods, from one shift or spike to the next
QUERIES = 24  # of each kind
CHANGES = range(EVERY, 70, EVERY)
WINDOWS = {  # the story, the first period of each window, and their length
    "1 period": ("stable", range(365), 1),
    "7 periods": ("stable", range(0, 364, 7), 7),
    "365 periods": ("stable", [0], 365),
    "7 periods of drift": ("drift", range(0, 70, 7), 7),
    "1 period after a shift": ("shift", CHANGES, 1),
    "7 periods after a shift": ("shift", CHANGES, 7),
    "The period of a spike": ("spike", CHANGES, 1),
}
NAMES = ("series", "auto", "h", "laplace")


def periods_of(density, story, rows, rng):
    """A fifth of the rows move to another shape, slowly or at once; or one cell gains a tenth of the rows, briefly."""
    density, time = density / density.sum(), np.arange(PERIODS[story]).reshape(-1, *[1] * density.ndim)
    moved = {"drift": time / len(time), "shift": time // EVERY % 2}.get(story, 0 * time) / 5
    other = np.roll(density, rng.integers(len(density) // 8, len(density) // 2), 0)
    counts = rng.poisson(rows * ((1 - moved) * density + moved * other))
    spike = tuple(rng.integers(density.shape))
    if story == "spike":
        counts[(CHANGES, *spike)] += rows // 10
    return counts, spike


def queries(shape, spike, rng):
    """Rows of weights: ranges, and then single cells, of which the last is the spike's."""
    boxes = np.zeros((2 * QUERIES, *shape))
    for box in boxes[:QUERIES]:
        box[tuple(slice(*np.sort(rng.choice(bins + 1, 2, replace=False))) for bins in shape)] = 1
    for box in boxes[QUERIES:-1]:
        box[tuple(rng.integers(shape))] = 1
    boxes[-1][spike] = 1
    return boxes.reshape(len(boxes), -1)


def errors_and_variances(name, counts, eps, boxes):
    """Of each box in each period. `auto` is run on each period alone, and `series` is what a series makes of it."""
    cells = np.arange(counts[0].size)
    if name == "auto":
        estimates = [METHODS["auto"].run(period, eps) for period in counts]
    else:
        layouts = [Layout(len(counts), 0, len(counts), ordered=False), *map(Layout.plain, counts.shape[1:])]
        method = METHODS["auto" if name == "series" else name]
        estimates = [measure_periods(method, counts, eps, "range", layouts, np.empty(0))[0]]
    found = np.reshape([estimate.counts for estimate in estimates], counts.shape)
    variances = [estimate.error.covariance(cells, boxes).diagonal() for estimate in estimates]
    errors = (found - counts).reshape(len(counts), -1) @ boxes.T
    return errors, np.broadcast_to(variances, errors.shape)


def scores(densities, names=NAMES):
    """By window, kind of query and method: the two figures of each case."""
    rng, found = np.random.default_rng(0), defaultdict(list)
    for density, (rows, eps), story in itertools.product(densities, SIZES, PERIODS):
        counts, spike = periods_of(density, story, rows, rng)
        boxes = queries(density.shape, spike, rng)
        results = {name: errors_and_variances(name, counts, Fraction(eps), boxes) for name in names}
        kinds = {"ranges": slice(QUERIES), "bins": slice(-1 if story == "spike" else QUERIES, None)}
        for window, kind, name in itertools.product(WINDOWS, kinds, names):
            of_story, starts, length = WINDOWS[window]
            if of_story == story:
                error, variance, of_h = (
                    np.array([values[start : start + length, kinds[kind]].sum(0) for start in starts])
                    for values in (*results[name], results["h"][1])
                )
                reaches = np.array([reach(0.95, length * cells) for cells in boxes[kinds[kind]].sum(1)])
                held = np.abs(error) <= reaches * np.sqrt(variance)
                found[window, kind, name].append((np.mean(error**2) / of_h.mean(), held.mean()))
    return found


def print_table(title, found):
    print(f"\n| {title} | In a series | `auto` on each period | `h` | `laplace` |\n|---|---|---|---|---|")
    for window, kind in itertools.product(WINDOWS, ("ranges", "bins")):
        entries = ("{:.2f}, {:.0%}".format(*np.mean(found[window, kind, name], axis=0)) for name in NAMES)
        print(f"| {window}, {kind} | {' | '.join(entries)} |", flush=True)


if __name__ == "__main__":
    print_table("128 bins", scores(shapes(128, 10**7).values()))
    print_table("16 x 16 bins", scores(grids(16, 10**7).values()))
