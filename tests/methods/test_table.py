from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dpsql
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
    thrifty = Method("thrifty", lambda counts, budget: measure(counts, budget.split(Fraction(1, 2))[0]), "", "", "")
    with pytest.raises(BudgetError):
        thrifty.run(np.zeros(3, dtype=np.int64), Fraction(1))


def test_names():
    assert find_method("S2+H") is METHODS["s2_h"]
    with pytest.raises(dpsql.DPSQLError, match="Did you mean 'laplace'"):
        find_method("laplce")


@pytest.mark.parametrize("counts", [[], [[1]], [1.5], [-1], [np.nan], [np.inf], ["1"], [2**63], [[1], [1, 2]], None])
def test_bad_counts(counts):
    with pytest.raises(dpsql.DPSQLError, match="counts must"):
        dpsql.private_histogram(counts, eps=1)
