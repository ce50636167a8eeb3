from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dpsql
from dpsql.axes.layout import Layout
from dpsql.methods.table import METHODS, Method, find_method
from dpsql.privacy.budget import BudgetError
from dpsql.privacy.noise import measure


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bins", [1, 2, 3, 17, 257, 1009])
def test_awkward_histograms_are_exact_at_a_huge_eps_and_finite_at_a_tiny_one(method, bins):
    spike = (np.arange(bins) == bins // 2) * 5
    for counts in (0 * spike, spike, 10**12 + spike, np.arange(bins) ** 2 % 11):
        assert np.allclose(dpsql.private_histogram(counts, method, 1e6), counts, rtol=1e-14, atol=1e-6)
    assert np.isfinite(dpsql.private_histogram(10**12 * spike, method, 1e-6)).all()


@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=15)
@given(st.lists(st.sampled_from([0, 0, 1, 40, 10**12]), min_size=1, max_size=70), st.sampled_from([0.01, 1]))
def test_every_method_spends_exactly_its_eps_and_keeps_the_total(method, counts, eps):
    estimate = dpsql.private_histogram(counts, method, eps)  # raises unless the budget is used up exactly
    assert len(estimate) == len(counts)
    assert abs(estimate.sum() - sum(counts)) < 2000 / eps


def test_a_method_that_leaves_budget_is_an_error():
    thrifty = Method("thrifty", lambda counts, _, budget: measure(counts, budget.split(Fraction(1, 2))[0]), "", "", "")
    with pytest.raises(BudgetError):
        thrifty.run(np.zeros(3, dtype=np.int64), Fraction(1))


def test_names():
    assert find_method("S2+H") is METHODS["s2_h"]
    with pytest.raises(dpsql.DPSQLError, match="Did you mean 'laplace'"):
        find_method("laplce")


@pytest.mark.parametrize(
    "counts", [[], [[]], 1, np.ones((1,) * 7), [1.5], [-1], [np.nan], [np.inf], ["1"], [2**63], [[1], [1, 2]], None]
)
def test_bad_counts(counts):
    with pytest.raises(dpsql.DPSQLError, match="counts must"):
        dpsql.private_histogram(counts, eps=1)


BINS, KEYS = Layout(53, 1, 50), Layout(5, 0, 3, ordered=False)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("layouts", [[BINS], [KEYS], [BINS, KEYS], [KEYS, BINS, KEYS], [KEYS, KEYS]])
def test_keys_and_tails_are_exact_at_a_huge_eps_and_have_an_error_at_a_real_one(method, layouts):
    counts = np.random.default_rng(0).integers(0, 9, [layout.cells for layout in layouts]) ** 4
    assert np.allclose(METHODS[method].run(counts, Fraction(10**6), layouts=layouts).counts, counts, atol=1e-6)
    estimate = METHODS[method].run(counts, Fraction(1), layouts=layouts)
    variance = estimate.error.variance(np.arange(counts.size), np.ones(counts.size))
    assert (estimate.counts.sum() - counts.sum()) ** 2 < 100 * variance < 10_000 * counts.size


def test_the_methods_of_the_paper_refuse_two_ordered_axes():
    with pytest.raises(dpsql.DPSQLError, match=r"one ordered axis.*auto, h or laplace"):
        dpsql.private_histogram(np.ones((3, 3)), "s2_h", 1)
