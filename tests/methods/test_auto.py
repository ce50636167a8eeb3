from fractions import Fraction

import numpy as np
import pytest

import dpsql
from benchmarks.shapes import shapes
from dpsql.compare.evaluate import range_mse
from dpsql.methods import auto
from dpsql.privacy.budget import Budget
from dpsql.privacy.noise import TreeMeter
from tests.audit import loss_shown
from tests.helpers import one, publish


def mse(counts, method, workload="range", runs=25):
    errors = [dpsql.private_histogram(counts, method, 0.5, workload) - counts for _ in range(runs)]
    return np.mean([range_mse(error) if workload == "range" else np.mean(error**2) for error in errors])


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


class FreeFirstLook(TreeMeter):
    """Broken: the count that decides where to stop is exact."""

    def measure_or_finish(self, width, below):
        return self.measure(width, np.where(self._sums(width) < below, self.left(width), 1))


@pytest.mark.parametrize(("meter", "leaks"), [(TreeMeter, False), (FreeFirstLook, True)])
def test_audit_of_the_descent_at_the_count_where_it_stops(monkeypatch, meter, leaks):
    monkeypatch.setattr(auto, "TreeMeter", meter)

    def stage(counts):
        leaves, top = auto.measure_downward(counts, Budget(Fraction(1)))
        return np.isfinite(leaves.variance[0]), top.noisy[0] > 47, leaves.noisy[0] > 47

    assert (loss_shown(stage, [47] + [0] * 63, 0, runs=3000) > 1) == leaks


@pytest.mark.parametrize(("spends", "leaks"), [(1, False), (4, True)])
def test_audit_for_points(spends, leaks):
    def stage(counts):
        return auto.auto_for_points(counts, Budget(Fraction(spends))).counts[0] > 0.5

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
