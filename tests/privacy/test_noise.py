import os
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from dpsql.errors import DPSQLError
from dpsql.privacy import entropy
from dpsql.privacy.budget import Budget, BudgetError
from dpsql.privacy.noise import TreeMeter, measure, variance
from tests.audit import loss_shown


def noise(eps, size):
    return measure(np.zeros(size, dtype=np.int64), Budget(Fraction(eps)))


def fit(draws, eps):
    law = stats.dlaplace(eps)
    cuts = np.unique(law.ppf(np.linspace(0.002, 0.998, 60)))
    seen = np.bincount(np.searchsorted(cuts, draws), minlength=len(cuts) + 1)
    return stats.chisquare(seen, np.diff([0, *law.cdf(cuts), 1]) * len(draws)).pvalue


@pytest.mark.parametrize("eps", ["1e-9", "1e-6", "0.003", "0.0624", "0.0625", "0.5", "3"])
def test_noise_follows_the_formula_and_not_one_30_percent_off(eps):
    draws = noise(eps, 200_000)
    assert fit(draws, float(eps)) > 1e-8 > fit(draws, 1.3 * float(eps))
    assert draws.var() == pytest.approx(variance(Fraction(eps)), rel=0.08)


def test_the_low_digits_are_right_at_a_tiny_eps():
    assert stats.chisquare(np.bincount(noise("1e-6", 200_000) % 512)).pvalue > 1e-8


def test_noise_matches_opendp():
    import opendp.prelude as dp

    dp.enable_features("contrib")
    theirs = dp.m.make_laplace(dp.vector_domain(dp.atom_domain(T=int)), dp.l1_distance(T=int), 5.0)([0] * 40_000)
    assert (
        stats.ks_2samp(noise("0.2", 40_000), theirs).pvalue
        > 1e-8
        > stats.ks_2samp(noise("0.26", 40_000), theirs).pvalue
    )


def test_a_huge_eps_adds_nothing():
    assert not noise(10**6, 300_000).any()


def test_forked_workers_draw_their_own_noise(monkeypatch):
    monkeypatch.undo()
    assert entropy._read is os.urandom
    noise("0.01", 32)
    read, write = os.pipe()
    if not (child := os.fork()):
        os.write(write, noise("0.01", 32).tobytes())
        os._exit(0)
    os.waitpid(child, 0)
    assert os.read(read, 256) != noise("0.01", 32).tobytes()


@pytest.mark.parametrize(("overspend", "leaks"), [(1, False), (2, True)])
def test_audit_of_measure(overspend, leaks):
    assert (loss_shown(lambda x: measure(x, Budget(Fraction(overspend)))[0] > 0, [0], 0) > 1) == leaks


@pytest.mark.parametrize(("shares", "leaks"), [(2, False), (1, True)])
def test_audit_of_a_tree_catches_levels_that_each_spend_it_all(shares, leaks):
    def stage(counts):
        meter = TreeMeter(counts, Budget(Fraction(1)), shares)
        top = meter.measure(2, 1)[0]
        meter = TreeMeter(counts, Budget(Fraction(1)), shares) if leaks else meter
        return top[0] > 0, meter.measure(1, 1)[0][0] > 0

    assert (loss_shown(stage, [0, 0], 0) > 1) == leaks


def test_a_tree_cannot_overspend_on_any_bin():
    budget = Budget(Fraction(1))
    meter = TreeMeter(np.zeros(3, dtype=np.int64), budget, 3)
    meter.measure(2, np.array([3, 1]))
    with pytest.raises(BudgetError):
        meter.measure(1, np.array([0, 1, 2]))
    assert not budget.spent
    assert np.isinf(meter.measure(1, np.array([0, 0, 2]))[1]).tolist() == [True, True, False]
    assert budget.spent


def test_noise_too_wide_for_64_bits_is_refused_rather_than_wrapped():
    zeros, least = np.zeros(20_000, dtype=np.int64), Fraction(1, 2**55)
    assert measure(zeros, Budget(least)).astype(float).var() == pytest.approx(2 * 2.0**110, rel=0.1)
    with pytest.raises(DPSQLError, match="64 bits"):
        measure(zeros, Budget(least / 2))


@pytest.mark.parametrize(("look", "shares"), [(1, 2), (1, 4), (3, 5), (7, 30)])
@pytest.mark.parametrize("finishes", [False, True])
def test_a_first_look_and_a_finished_box_each_have_exactly_their_own_noise(look, shares, finishes):
    meter = TreeMeter(np.zeros(200_000, dtype=np.int64), Budget(Fraction(shares, 5 * look)), shares)
    draws, _, looks = meter.measure_or_finish(1, look, lambda looks: np.full(looks.shape, finishes))
    eps = 0.2 * (shares / look if finishes else 1)
    assert fit(draws, eps) > 1e-8 > fit(draws, 1.05 * eps)
    assert fit(looks, 0.2) > 1e-8 > fit(looks, 0.21)
    assert (meter.left(1) == (0 if finishes else shares - look)).all()


def test_a_box_is_counted_and_charged_on_every_axis():
    counts = np.arange(15).reshape(3, 5)
    meter = TreeMeter(counts, Budget(Fraction(10**6)), 2)
    assert meter.measure((2, 4), np.array([[1, 2], [0, 1]]))[0].tolist() == [[32, 13], [0, 14]]
    assert meter.left(1).tolist() == [[1, 1, 1, 1, 0], [1, 1, 1, 1, 0], [2, 2, 2, 2, 1]]
    with pytest.raises(BudgetError):
        meter.measure_or_finish(1, 2, np.isfinite)


@pytest.mark.parametrize("leaks", [False, True])
def test_audit_of_finishing_catches_a_first_look_with_noise_of_its_own(leaks):
    def stage(counts):
        meter = TreeMeter(counts, Budget(Fraction(1)), 2)
        if leaks:
            return measure(counts, Budget(Fraction(1, 2)))[0] < 1 and meter.measure(1, 2)[0][0] < 1
        return meter.measure_or_finish(1, 1, lambda looks: looks < 1)[0][0] < 1 and not meter.left(1)[0]

    assert (loss_shown(stage, [0], 0, runs=15_000) > 1) == leaks
