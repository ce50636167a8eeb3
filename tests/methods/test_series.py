import random
from fractions import Fraction

import numpy as np
import pytest

from benchmarks.shapes import shapes
from dpsql.axes.layout import Layout
from dpsql.histograms.histogram import reach
from dpsql.methods import series
from dpsql.methods.boxes import Boxes
from dpsql.methods.estimate import Estimate
from dpsql.methods.series import measure_periods
from dpsql.methods.table import METHODS
from dpsql.privacy import entropy
from tests.audit import loss_shown

EPS, NO_MEMORY = Fraction(1, 4), np.empty(0)
TAILED, HEAPED, KEYS = Layout(13, 1, 10), Layout(12, 1, 9, heaped=True), Layout(4, 0, 3, ordered=False)


def measured(counts, layouts=None, method="auto", eps=EPS, workload="range", memory=NO_MEMORY):
    layouts = layouts or [Layout.plain(bins) for bins in counts.shape[1:]]
    periods = Layout(len(counts), 0, len(counts), ordered=False)
    return measure_periods(METHODS[method], counts, eps, workload, [periods, *layouts], memory)


@pytest.fixture
def with_same_noise(monkeypatch):
    def run(counts, *methods, **options):
        for method in methods:
            monkeypatch.setattr(entropy, "_read", random.Random(1).randbytes)
            yield measured(counts, method=method, **options)[0]

    return run


def stable(periods, shape="long tail", rows=30, bins=100):
    density = shapes(bins, 10**6)[shape] / 10**6
    return np.random.default_rng(0).poisson(rows * density, (periods, bins))


def deviation(estimate, cells):
    return np.sqrt(estimate.error.variance(cells, np.ones(len(cells))))


def check_exact_at_huge_eps(layouts, **options):
    rng, memory = np.random.default_rng(0), NO_MEMORY
    for periods in (1, 3):
        counts = rng.integers(0, 50, (periods, *(layout.cells for layout in layouts)))
        estimate, memory = measured(counts, layouts, eps=Fraction(10**6), memory=memory, **options)
        np.testing.assert_allclose(estimate.counts, counts, atol=1e-3)
        assert len(estimate.error.parents[0]) == counts.size
        assert memory.ndim == 1 and memory.size <= 1 + 2 * counts[0].size


@pytest.mark.parametrize("method", METHODS)
def test_every_method_takes_one_period_or_many(method):
    for layouts in ([], [TAILED], [KEYS], [KEYS, TAILED]):
        check_exact_at_huge_eps(layouts, method=method)


@pytest.mark.parametrize("workload", ["range", "point"])
@pytest.mark.parametrize("layouts", [[HEAPED], [Layout(4, 1, 1)], [HEAPED, KEYS, TAILED], [Layout(4, 1, 2)] * 5])
def test_auto_takes_any_axes(layouts, workload):
    check_exact_at_huge_eps(layouts, workload=workload)


@pytest.mark.parametrize(("workload", "unbiased"), [("range", "h"), ("point", "laplace")])
@pytest.mark.parametrize("shape", ["long tail", "heaped"])
def test_the_past_improves_one_period_and_leaves_no_bias_in_many(with_same_noise, shape, workload, unbiased):
    counts = stable(400, shape)
    steadied, plain = with_same_noise(counts, "auto", unbiased, workload=workload)
    assert np.mean((steadied.counts - counts) ** 2) < 0.75 * np.mean((plain.counts - counts) ** 2)
    moves = steadied.counts - plain.counts
    np.testing.assert_allclose(moves.sum(1), 0, atol=1e-9)
    of_bins = np.array([deviation(steadied, np.array([cell])) for cell in range(100)])
    assert (np.abs(moves) <= 0.7001 * of_bins).all()
    assert (np.abs(moves.cumsum(0)) < 1.5 * of_bins).all()


@pytest.mark.parametrize("box", [np.s_[7, 9], np.s_[5, :], np.s_[3:9, 5:11]])
@pytest.mark.parametrize("deviations", [1, 3])
def test_bars_hold_just_where_and_when_the_data_changes(box, deviations):
    inside = np.zeros((12, 12))
    inside[box] = 1
    cells = np.flatnonzero(inside)
    noise = deviation(measured(np.zeros((1, 12, 12), np.int64))[0], cells)
    raised = np.arange(4000) // 8 % 2
    counts = np.random.default_rng(0).poisson(raised[:, None, None] * inside * deviations * noise / len(cells))
    errors = ((measured(counts)[0].counts - counts) * inside).reshape(500, 8, -1).sum(2)
    for length in (1, 4):
        bar = reach(0.95, length * len(cells)) * noise * np.sqrt(length)
        assert np.mean(np.abs(errors[:, :length].sum(1)) <= bar) > 0.85


def test_periods_come_out_the_same_in_one_call_or_several(monkeypatch):
    class Noiseless:
        def run(self, counts, *_):
            return Estimate(counts.astype(float), lambda: None)

    monkeypatch.setattr(series, "METHODS", {"h": Noiseless()})
    layouts, counts = [KEYS, HEAPED], np.random.default_rng(0).integers(0, 12, (50, 4, 12))
    together, memory, parts = measured(counts, layouts)[0].counts, NO_MEMORY, []
    for part in np.split(counts, [1, 2, 40]):
        memory.flags.writeable = False
        estimate, memory = measured(part, layouts, memory=memory)
        parts.append(estimate.counts)
    np.testing.assert_allclose(np.concatenate(parts), together, atol=1e-9)
    assert np.abs(together - counts).max() > 1


def test_a_noisy_past_does_not_spoil_a_period_with_more_eps():
    _, memory = measured(stable(20), eps=Fraction(1, 100))
    counts = stable(2)
    np.testing.assert_allclose(measured(counts, eps=Fraction(10**4), memory=memory)[0].counts, counts, atol=1e-3)


def test_the_limits_follow_the_noise_that_h_has():
    noise = series._noise_of_nodes(Boxes((1, 1, 300)), EPS, cells_only=False)
    spreads = METHODS["h"].run(np.zeros(300, np.int64), EPS).error.spreads
    np.testing.assert_allclose(np.concatenate(noise, axis=None), np.concatenate(spreads))


@pytest.mark.parametrize("leaks", [False, True])
def test_audit_of_a_period_with_the_memory_that_it_leaves(leaks):
    def stage(counts):
        estimate, memory = measured(counts[None], eps=Fraction(1))
        average = counts[0] if leaks else memory[1]
        return estimate.counts[0, 0] > 0.5, average > 0.5

    assert (loss_shown(stage, [0, 0], 0, runs=600) > 1) == leaks
