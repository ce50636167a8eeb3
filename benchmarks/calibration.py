"""Whether answers are as good as they say: python -m benchmarks.calibration [bars] [widest] [bias] [contest]

bars     how often a 95% bar holds the truth, and how many times wider it is than it need be, in each family of cases
widest   the same width on smooth data, where bars allow for heaps that are not there
bias     the bias of a total, in its standard errors
contest  the error of `auto` over that of the better of `h` and `laplace`
"""

import itertools
import random
import sys
import warnings
from collections import defaultdict
from fractions import Fraction
from functools import cache
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.accuracy import box_mse
from benchmarks.cases import SHAPES, Case, cases, density
from dpsql.histograms.pieces import Group, Pieces
from dpsql.histograms.slices import Wanted
from dpsql.methods.boxes import Boxes
from dpsql.methods.levels import best_levels
from dpsql.methods.table import METHODS
from dpsql.privacy import entropy
from dpsql.statistics.by_name import COUNT, COUNT_DISTINCT, STATISTICS
from dpsql.statistics.rows import Rows, Values
from dpsql.statistics.scales import PLAIN

COMPARED = (("auto", "range"), ("auto", "point"), ("laplace", "range"), ("h", "range"))
_HEADS = "`auto` | `auto` for points | `laplace` | `h` |\n|---|---|---|---|---|"
CONFIDENCE = 0.95
# Their bars span all that cannot be ruled out, such as one row in any far bin. So their widths are not shown.
BOUNDING = ("min", "max", "mode", "count distinct")
_AGGREGATES = {
    "count": (COUNT, ()),
    **{name: (STATISTICS[name], ()) for name in ("sum", "avg", "stddev", "variance", "median")},
    "quantile": (STATISTICS["quantile"], (0.9,)),
    **{name: (STATISTICS[name], ()) for name in ("covar_pop", "corr", "min", "max", "mode")},
    "count distinct": (COUNT_DISTINCT, ()),
}
_WIDEST = {
    "One bin, of 100 rows in 101 bins": (Case("one column", "smooth", 100, 1, (101,)), "any one bin", "count"),
    "A mean of 1,000 rows in 101 wide bins": (Case("wide bins", "smooth", 1000, 1, (101,)), "everything", "avg"),
    "A mean of 10^6 rows in them": (Case("wide bins", "smooth", 10**6, 1, (101,)), "everything", "avg"),
}


class Answer(NamedTuple):
    case: Case
    question: str
    aggregate: str
    held: bool
    error: float
    half_width: float
    wide: bool  # its bar allows for where rows lie inside wide bins

    @property
    def families(self):
        case, size = self.case, int(np.prod(self.case.bins))
        if self.aggregate in BOUNDING:
            return [f"aggregate: {self.aggregate}"]
        if self.wide:
            return ["aggregate: any but count, inside wide bins"]
        return [
            f"form: {case.form}",
            f"shape: {case.shape}",
            f"rows: {case.rows:,}",
            f"ε: {case.eps}",
            f"bins: {'2 to 12' if size < 100 else '101 to 1,000' if size <= 1000 else '4,000 to 100,000'}",
            *[f"keys: {'5 to 82' if case.keys < 100 else '1,000'}"] * (case.keys > 1),
            f"question: {self.question}",
            f"aggregate: {self.aggregate}",
        ]


def questions(case, frame, cells, rng):
    """Kinds of question, each with the cells that it takes on each axis. Users ask about values that rows have."""
    every = [np.arange(axis.lead, axis.lead + axis.bins) for axis in frame.axes]

    def of_a_row():
        row = rng.choice(len(cells[0]), p=case.table[1] / case.rows)
        return [np.clip(own[row : row + 1], bins[0], bins[-1]) for own, bins in zip(cells, every, strict=True)]

    def keyed(chosen):
        return [*chosen[:-1], every[-1] if rng.random() < 0.5 else of_a_row()[-1]] if case.keys > 1 else chosen

    def between(bins):
        first, last = np.sort(rng.integers(0, len(bins), 2))
        return bins[first : last + 1]

    yield "everything", keyed(every), True
    for turn in range(6):
        step = min(rng.choice([2, 5, 7]), len(every[0]))
        yield "range", keyed([between(bins) for bins in every]), turn < 2
        yield "scattered bins", keyed([every[0][rng.integers(step) :: step], *every[1:]]), turn < 1
        yield "any one bin", keyed([rng.choice(bins, 1) for bins in every]), False
        yield "a row's bin", keyed(of_a_row()), False


def truths(x, y, repeats):
    """Each aggregate of some rows, which come in the order of x."""
    n = repeats.sum()
    if n < 2:
        return {"count": n, "sum": x @ repeats}
    dx, dy, running = x - x @ repeats / n, y - y @ repeats / n, repeats.cumsum()
    (xx, xy), (_, yy) = (np.array([dx, dy]) * repeats) @ np.array([dx, dy]).T
    distinct, starts = np.unique(x, return_index=True)
    return {
        "count": n,
        "sum": x @ repeats,
        "avg": x @ repeats / n,
        "stddev": np.sqrt(xx / (n - 1)),
        "variance": xx / (n - 1),
        "median": x[running.searchsorted([(n + 1) // 2, n // 2 + 1])].mean(),
        "quantile": x[running.searchsorted(np.ceil(0.9 * n))],
        "covar_pop": xy / n,
        **({"corr": xy / np.sqrt(xx * yy)} if xx * yy > 1e-9 else {}),
        "min": x[0],
        "max": x[-1],
        "mode": distinct[np.add.reduceat(repeats, starts).argmax()],
        "count distinct": len(distinct),
    }


def _values(slices):
    low, high, type_ = slices.low, slices.high, slices.axis.type
    low, high = (type_.float_values(end) if type_.kind == "float" else end.astype(float) for end in (low, high))
    return Values(PLAIN, None, (low + high) / 2, (high - low) / 2, (high - low) / 2)


def answers(case, histogram, rng, aggregates=tuple(_AGGREGATES)):
    """To questions on one release. A NULL says that it knows nothing, and is left out."""
    pieces = Pieces(histogram, [Wanted(apart=True, every_bin=True)] * histogram.counts.ndim)
    (columns, repeats), cells = case.table, case.cells(histogram.frame)
    values = [_values(slices) for slices in pieces.slices[: len(case.bins)]]
    for question, chosen, with_values in questions(case, histogram.frame, cells, rng):
        taken = np.all([np.isin(own, some, kind="table") for own, some in zip(cells, chosen, strict=True)], axis=0)
        truth = truths(columns[0][taken], columns[-1][taken], repeats[taken])
        group = Group(pieces, histogram.flat(chosen))
        places = np.unravel_index(group.entries, pieces.shape)
        arguments = [own.part(place) for own, place in zip(values, places, strict=False)]
        for name in aggregates if with_values else ["count"]:
            statistic, fraction = _AGGREGATES[name]
            slow = name in BOUNDING and len(group.entries) > 5000
            if slow or name not in truth or statistic.arguments > len(arguments):
                continue
            figure = statistic.compute(Rows(group, arguments[: statistic.arguments], CONFIDENCE), *fraction)
            if figure.estimate is not None:
                wide = name != "count" and arguments[0].below.any()
                yield Answer(case, question, name, *_judged(figure, truth[name]), wide)


def _judged(figure, truth):
    estimate, low, high = map(float, (figure.estimate, figure.low, figure.high))
    return low - 1e-6 <= truth <= high + 1e-6, abs(truth - estimate), (high - low) / 2


def ask(method, workload, some_cases, aggregates=tuple(_AGGREGATES)):
    rng, found = np.random.default_rng(0), []
    for case in some_cases:
        if histogram := case.publish(method, workload):
            found += answers(case, histogram, rng, aggregates)
    return found


def by_family(found):
    """The share of bars that hold; and their width over that which 95% of the errors need."""
    families = defaultdict(list)
    for answer in found:
        needed = answer.error / answer.half_width if answer.half_width > 5e-7 else np.nan
        for family in answer.families:
            families[family].append((answer.held, needed))
    scores = {family: np.array(own).T for family, own in families.items()}
    return {
        family: (held.mean(), 1 / max(np.nanquantile(needed, CONFIDENCE), 0.01))
        for family, (held, needed) in scores.items()
    }


def total_bias(method, keys, rows, shape, runs):
    """Of the total of a release of 101 bins at ε = 1 with so many rows a key, in standard errors."""
    case = Case("keys", shape, keys * rows, 1, (101,), keys)
    errors = [case.publish(method).counts.sum() - case.rows for _ in range(runs)]
    return np.mean(errors) / np.std(errors)


def _errors(method, counts, workload, seeds):
    errors = []
    for seed in seeds:
        with patch.object(entropy, "_read", random.Random(seed).randbytes):
            error = METHODS[method].run(counts, Fraction(1), workload).counts - counts
        errors.append(box_mse(error) if workload == "range" else np.mean(error**2))
    return errors


@cache
def _error_of_h(bins):
    """It does not depend on the rows."""
    return np.mean(_errors("h", np.zeros(bins, np.int64), "range", range(2000)))


def contest(counts, workload, most_runs):
    """The ratio at ε = 1, and its standard error. It ends early once that is clearly under the target.

    `laplace` is the better peer on single bins, and is the same as `h` on few. There it gets the very noise of `auto`.
    """
    paired = workload == "point" or len(best_levels(Boxes((1, 1, *counts.shape))).heights) == 1
    ours, peer = [], []
    for first in range(0, most_runs, 15):
        seeds = range(first, first + 15)
        ours += _errors("auto", counts, workload, seeds)
        peer += _errors("laplace", counts, workload, seeds) if paired else [_error_of_h(counts.shape)] * len(seeds)
        ratio = np.mean(ours) / np.mean(peer)
        error = np.std(np.array(ours) - ratio * np.array(peer)) / np.mean(peer) / np.sqrt(len(ours))
        if ratio + (3 + 60 / len(ours)) * error < 1.1:
            break
    return ratio, error


def contest_counts(shape, bins, a_bin):
    rng = np.random.default_rng(0)
    shares = density(shape, bins[0], rng)
    shares = np.outer(shares, density(shape, bins[1], rng)) if len(bins) > 1 else shares
    return rng.multinomial(round(a_bin * shares.size), shares.ravel() / shares.sum()).reshape(shares.shape)


def _print_bars():
    some_cases = list(cases(8))
    scores = [by_family(ask(*method, some_cases)) for method in COMPARED]
    print("| Family |", _HEADS)
    for family in sorted(scores[0], key=lambda family: (family.partition(":")[0], len(family), family)):
        form = "{:.0%}" if family.removeprefix("aggregate: ") in BOUNDING else "{:.0%}, {:.1f}×"
        print(f"| {family} |", " | ".join(form.format(*own[family]) for own in scores), "|", flush=True)


def _print_widest():
    print("\n| Case |", _HEADS)
    for name, (case, question, aggregate) in _WIDEST.items():
        widths = []
        for method in COMPARED:
            found = ask(*method, [case] * 12, (aggregate,))
            chosen = [one for one in found if (one.question, one.aggregate) == (question, aggregate)]
            errors, half_widths = np.array([(one.error, one.half_width) for one in chosen]).T
            widths.append(half_widths.mean() / np.quantile(errors, CONFIDENCE))
        print(f"| {name} |", " | ".join(f"{width:.1f}×" for width in widths), "|", flush=True)


def _print_bias():
    print("\n| Keys | `auto` | `laplace` | `h` | Standard error of these |\n|---|---|---|---|---|")
    tried = list(itertools.product((10, 60), ("smooth", "sparse")))
    for keys, runs in ((1, 400), (30, 200), (1000, 100)):
        biases = ([total_bias(name, keys, *one, runs) for one in tried] for name in ("auto", "laplace", "h"))
        worst = " | ".join(f"{np.abs(own).max():.2f}" for own in biases)
        print(f"| {keys:,} | {worst} | {runs**-0.5:.2f} |", flush=True)


def _print_contest():
    print("\n| Bins | Ranges: mean | worst | Single bins: mean | worst |\n|---|---|---|---|---|")
    for bins in ((2,), (12,), (101,), (1000,), (30, 30)):
        tables = [contest_counts(shape, bins, a_bin) for shape in SHAPES for a_bin in (0.5, 10, 300)]
        ratios = [[contest(counts, workload, 400) for counts in tables] for workload in ("range", "point")]
        figures = ("{:.2f} | {:.2f} ± {:.2f}".format(np.exp(np.log(own)[:, 0].mean()), *max(own)) for own in ratios)
        print("|", " × ".join(f"{size:,}" for size in bins), "|", " | ".join(figures), "|", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {"bars": _print_bars, "widest": _print_widest, "bias": _print_bias, "contest": _print_contest}
    for part in sys.argv[1:] or parts:
        parts[part]()
