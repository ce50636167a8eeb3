from fractions import Fraction

import numpy as np
import pytest

import dpsql
from benchmarks.accuracy import box_mse
from benchmarks.shapes import grids, shapes
from dpsql.axes.layout import Layout
from dpsql.methods import auto, stopping
from dpsql.methods.boxes import Boxes
from dpsql.methods.levels import Levels
from dpsql.methods.table import METHODS
from dpsql.privacy.budget import Budget
from dpsql.privacy.noise import TreeMeter
from tests.audit import loss_shown
from tests.helpers import one, publish


def mse(counts, method, workload="range", runs=10):
    errors = [dpsql.private_histogram(counts, method, 0.5, workload) - counts for _ in range(runs)]
    return np.mean([box_mse(error) if workload == "range" else np.mean(error**2) for error in errors])


@pytest.mark.parametrize(
    ("bins", "workload", "peer", "most"),
    [(2000, "range", "h", 0.7), (120, "range", "h", 1), (2000, "point", "laplace", 0.6)],
)
def test_it_beats_the_plain_methods_over_many_shapes(bins, workload, peer, most):
    ratios = [mse(counts, "auto", workload) / mse(counts, peer, workload) for counts in shapes(bins, 5000).values()]
    assert np.exp(np.mean(np.log(ratios))) < most


@pytest.mark.parametrize("bins", [1, 2, 17, 1009])
def test_points_are_exact_at_a_huge_eps(bins):
    counts = np.arange(bins) ** 2 % 11 * 10**9
    assert np.allclose(dpsql.private_histogram(counts, "auto", 1e6, "point"), counts, rtol=0, atol=0.01)


def test_it_beats_the_tree_on_two_axes():
    ratios = [mse(counts, "auto", runs=4) / mse(counts, "h", runs=4) for counts in grids(64, 5000).values()]
    assert np.exp(np.mean(np.log(ratios))) < 0.6


@pytest.mark.parametrize("bins", [8, 30, 256])
@pytest.mark.parametrize("shape", ["rough", "one bin"])
def test_it_is_about_as_good_as_the_tree_where_priors_cannot_help(bins, shape):
    counts = shapes(bins, 10**6)["rough"] if shape == "rough" else 10**6 * (np.arange(bins) == bins // 2)
    assert mse(counts, "auto", runs=200) < 1.3 * mse(counts, "h", runs=600)


@pytest.mark.parametrize("rows", [0, 2, 20, 60])
@pytest.mark.parametrize("workload", ["range", "point"])
def test_the_total_of_many_keys_has_no_bias(rows, workload):
    """At 20 rows a key's one full node is as likely to be split as not."""
    counts = np.zeros((2000, 104), np.int64)
    counts[:, 40] = rows
    layouts = [Layout(2000, 0, 2000, ordered=False), Layout(104, 1, 101)]
    estimate = METHODS["auto"].run(counts, Fraction(1), workload, layouts)
    variance = estimate.error.variance(np.arange(counts.size), np.ones(counts.size))
    assert abs(estimate.counts.sum() - counts.sum()) < 5 * variance**0.5


@pytest.mark.parametrize(("kept", "biased"), [(stopping._KEPT, False), (0, True)])
def test_stopping_makes_no_bias_at_the_threshold(monkeypatch, kept, biased):
    monkeypatch.setattr(stopping, "_KEPT", kept)
    counts = np.zeros((3000, 1, 64), np.int64)
    counts[..., ::8] = 17
    errors = (auto.auto_for_ranges(counts, Budget(Fraction(1))).counts - counts).sum(axis=-1)
    assert (abs(errors.mean()) > errors.std() / 5) == biased


def test_empty_tails_and_far_regions_add_up_to_nothing():
    counts = np.zeros((200, 1003), np.int64)
    counts[:, 1:20] = 30
    layouts = [Layout(200, 0, 200, ordered=False), Layout(1003, 1, 1000)]
    found = [METHODS["auto"].run(counts, Fraction(1), layouts=layouts).counts for _ in range(5)]
    assert np.median([abs(own[:, [0, -2, -1]].sum()) for own in found]) < 12  # noise on each cell gives 22
    assert np.median([abs(own[:, 257:1001].sum()) for own in found]) < 50


def test_a_tail_may_hold_most_rows():
    counts = np.zeros((80, 13), np.int64)
    counts[::2, -1] = 500
    layouts = [Layout(80, 0, 80, ordered=False), Layout(13, 1, 10)]
    assert np.abs(METHODS["auto"].run(counts, Fraction(1), layouts=layouts).counts - counts).max() < 25


def test_a_weekly_pattern_survives():
    counts = np.where(np.arange(364) % 7 == 6, 740, 950)
    saturdays = [dpsql.private_histogram(counts, eps=0.05)[6::7].mean() for _ in range(20)]
    assert np.mean(saturdays) == pytest.approx(740, rel=0.03)


@pytest.mark.parametrize("method", ["auto", "h"])
@pytest.mark.parametrize("rows", [100, 30_000])
def test_the_error_tree_is_honest_on_boxes(method, rows):
    rng, errors, variances = np.random.default_rng(0), [], []
    for counts in list(grids(40, rows).values()) * 6:
        estimate = METHODS[method].run(counts, Fraction(1))
        for (top, left), (bottom, right) in np.sort(rng.integers(0, 40, (20, 2, 2)), axis=1):
            cells = np.arange(counts.size).reshape(counts.shape)[top : bottom + 1, left : right + 1].ravel()
            errors.append((estimate.counts - counts).take(cells).sum())
            variances.append(estimate.error.variance(cells, np.ones(len(cells))))
    assert np.mean(np.square(errors) < 4 * np.array(variances)) > 0.9
    assert np.mean(variances) < 4 * np.mean(np.square(errors))


class FreeFirstLook(TreeMeter):
    """Broken: the count that decides where to stop is exact."""

    def measure_or_finish(self, widths, shares, finishes):
        exact = self._sums(widths)
        return *self.measure(widths, np.where(finishes(exact), self.left(widths), shares)), exact


@pytest.mark.parametrize(("meter", "leaks"), [(TreeMeter, False), (FreeFirstLook, True)])
def test_audit_of_the_descent_at_the_count_where_it_stops(meter, leaks):
    boxes, levels = Boxes((1, 1, 2, 2)), Levels((0, 2), (1, 1), np.inf)
    last = auto._FEW[1] - 1

    def stage(counts):
        measured = auto.measure_downward(meter(counts.reshape(boxes.shape), Budget(Fraction(1)), 2), boxes, levels)
        cells, top = measured[0], measured[2]
        return np.isfinite(cells.variance.flat[0]), top.counts.flat[0] > last, cells.counts.flat[0] > last

    assert (loss_shown(stage, [last, 0, 0, 0], 0, runs=2000) > 1) == leaks


@pytest.mark.parametrize("leaks", [False, True])
def test_audit_of_the_choice_of_levels(monkeypatch, leaks):
    if leaks:
        monkeypatch.setattr(auto, "measure", lambda counts, _: counts)

    def stage(counts):
        return auto.choose_levels(counts.reshape(1, 1, 256), Budget(Fraction(1)))[0].heights

    assert (loss_shown(stage, [3] * 255 + [2], 0, runs=1000) > 1 / 50) == leaks


@pytest.mark.parametrize(("meter", "leaks"), [(TreeMeter, False), (FreeFirstLook, True)])
def test_audit_of_the_look_at_a_whole_tail(monkeypatch, meter, leaks):
    monkeypatch.setattr(auto, "TreeMeter", meter)

    def stage(counts):
        return np.ptp(auto.auto_for_tails(counts.reshape(1, 64), Budget(Fraction(1))).counts) > 0

    assert (loss_shown(stage, [47] + [0] * 63, 0, runs=600) > 1) == leaks


@pytest.mark.parametrize(("spends", "leaks"), [(1, False), (4, True)])
def test_audit_for_points(spends, leaks):
    def stage(counts):
        return auto.auto_for_points(counts.reshape(1, 1, 1), Budget(Fraction(spends))).counts.item() > 0.5

    assert (loss_shown(stage, [0], 0, runs=1500) > 1) == leaks


@pytest.mark.parametrize("shape", ["spikes", "long tail", "heaped"])
def test_it_is_the_default_and_its_bars_hold_despite_smoothing(shape):
    counts, con, rng, hits = shapes(2000, 20_000)[shape], dpsql.connect(), np.random.default_rng(0), []
    con.raw.register("given", {"x": np.repeat(np.arange(2000), counts)}).execute("CREATE TABLE t AS FROM given")
    prefix = np.append(0, np.cumsum(counts))
    for run in range(25):
        publish(con, f"eps=>0.1, lo=>0, hi=>1999, name=>'r{run}'", "t", "x")
        lo, hi = np.sort(rng.integers(0, 2000, (2, 40)), axis=0)
        ranges = "(SELECT unnest(?) AS lo, unnest(?) AS hi, unnest(?) AS n)"
        given = [lo.tolist(), hi.tolist(), (prefix[hi + 1] - prefix[lo]).tolist()]
        hits.append(
            one(con, f"SELECT avg((n BETWEEN low AND high)::INT) FROM {ranges}, dp_range('r{run}', lo, hi)", given)
        )
    assert one(con, "SELECT DISTINCT method FROM dp_releases()") == "auto"
    assert np.mean(hits) > 0.88


@pytest.mark.parametrize(("together", "biased"), [(stopping._TOGETHER, False), (1e6, True)])
def test_keys_with_few_rows_each_are_split_where_they_have_many_together(monkeypatch, together, biased):
    monkeypatch.setattr(stopping, "_TOGETHER", together)
    counts = np.zeros((400, 101), np.int64)
    counts[:, 5] = 8
    layouts = [Layout(400, 0, 400, ordered=False), Layout.plain(101)]
    assert (METHODS["auto"].run(counts, Fraction(1), layouts=layouts).counts[:, 5].sum() < 2400) == biased


def test_small_moves_in_few_bins_do_not_add_up_over_keys():
    counts = np.random.default_rng(0).poisson([4, 2, 1, 0.5, 0, 0, 0, 0], (4000, 8))
    layouts = [Layout(4000, 0, 4000, ordered=False), Layout.plain(8)]
    errors = (METHODS["auto"].run(counts, Fraction(1), layouts=layouts).counts - counts).sum(axis=0)
    assert np.abs(errors).max() < 6 * np.sqrt(4000 * 1.84)
