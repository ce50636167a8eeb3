import itertools

import numpy as np
import pytest

from dpsql.histograms.error_tree import ErrorTree
from dpsql.methods.joint.cleaning import cleaned, tapered, widened
from dpsql.methods.joint.denoising import denoised
from dpsql.methods.joint.groups import refined, shared, size
from dpsql.methods.joint.ladders import ladder
from tests.methods.joint.tables import keys, ordered


def test_empty_keys_and_tails_get_nothing():
    exact = np.r_[[5000, 800, 300], np.zeros(99)]
    noisy = exact + np.random.default_rng(0).laplace(0, 20, 102)
    counts = cleaned(keys(100), noisy, np.full(102, 28.0))
    assert np.count_nonzero(counts[3:]) <= 2 and counts[:3] == pytest.approx(exact[:3], abs=100)


def test_many_small_keys_are_kept():
    noisy = np.r_[np.full(100, 60.0), 0, 0] + np.random.default_rng(0).laplace(0, 20, 102)
    assert np.count_nonzero(cleaned(keys(100), noisy, np.full(102, 28.0))) >= 90


def test_the_bar_of_an_emptied_cell_reaches_what_was_seen():
    error = widened(ErrorTree.independent(np.ones(2)), np.array([3.9, 5]), np.array([0, 5]))
    assert [1.96 * error.variance(np.array([cell]), np.ones(1)) ** 0.5 > 3.9 for cell in (0, 1)] == [True, False]


@pytest.mark.parametrize(("far", "kept"), [(30, False), (3000, True)])
def test_far_rows_count_only_if_noise_cannot_have_made_them(far, kept):
    counts = np.zeros(1003)
    counts[1:21], counts[900] = 500, far
    found = tapered(ordered(1000), counts, ErrorTree.independent(np.ones(1003)), 1)
    assert found[900] == (far if kept else 0) and found[1:21].tolist() == [500] * 20


def test_denoising_beats_both_the_noise_and_the_model():
    rng = np.random.default_rng(0)
    expected = rng.lognormal(4, 1.5, 900)
    exact = rng.poisson(expected * rng.lognormal(0, 0.3, 900)) * (rng.random(900) > 0.3)
    noisy = exact + rng.laplace(0, 30, 900)
    errors = [np.abs(guess - exact).mean() for guess in (denoised(noisy, 1800, expected)[0], noisy.clip(0), expected)]
    assert errors[0] < 0.85 * min(errors[1:])


def test_rungs_are_nested_and_set_apart_a_heap_a_tail_and_null():
    counts = np.r_[0, 1e6 / np.arange(10, 5010) ** 2, 0, 20_000]
    counts[31] += 30_000
    rungs = ladder(ordered(5000), counts, 16)
    assert [size(rung) for rung in rungs] == [2, 3, 4, 6, 8, 12, 16]
    for coarser, finer in itertools.pairwise(rungs):
        assert np.array_equal(refined([coarser, finer]), finer) and np.array_equal(shared(coarser, finer), coarser)
    finest = rungs[-1]
    assert np.bincount(finest)[finest[[31, -1]]].tolist() == [1, 1]
    assert len({*finest[200:5000]}) >= 3  # under 4% of the rows


def test_rungs_of_keys_are_the_largest_and_the_rest():
    rungs = ladder(keys(4), np.array([5.0, 0, 90, 40, 0, 0]), 8)
    assert [rung.tolist() for rung in rungs] == [[0, 0, 1, 0, 0, 0], [0, 0, 1, 2, 0, 0]]


def test_no_rows_are_left_beyond_a_cliff():
    counts = np.r_[0, [12.0] * 20, [2000] * 40, [12] * 10, 0, 0]
    found = tapered(ordered(70), counts, ErrorTree.independent(np.full(73, 50.0**2)), 50.0**2)
    assert np.array_equal(found, counts * (counts > 12))
