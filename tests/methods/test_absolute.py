from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dpsql.methods import absolute, kernels, pruning
from dpsql.methods.absolute import absolute_cost, absolute_groups
from dpsql.methods.groups import Groups
from dpsql.privacy.budget import Budget
from dpsql.privacy.exponential import SLOTS, tickets
from tests.audit import loss_shown
from tests.methods.partitions import error, fit, partitions


def grouping(doubling, eps):
    return lambda counts: tuple(absolute_groups(np.array(counts), Budget(Fraction(eps)), doubling).sizes.tolist())


def pruned(eps):
    def stage(counts):
        pairs, whole = pruning.choose_pruning(np.array(counts), [1, 2, 4], Budget(Fraction(eps)))
        return (4,) if whole[0] else sum(((2,) if merged else (1, 1) for merged in pairs), ())

    return stage


@pytest.mark.parametrize("base", [0, 10**12])
@pytest.mark.parametrize(("doubling", "prior"), [(False, 3), (True, 2)])
def test_partitions_have_the_exact_distribution(doubling, prior, base):
    counts = np.array([0, 9, 3, 14, 14, 2])
    allowed = [sizes for sizes in partitions(6) if not doubling or set(sizes) <= {1, 2, 4}]
    draws = [grouping(doubling, 1)(counts + base) for _ in range(3000)]
    assert fit(draws, counts, allowed, 1, prior) > 1e-7 > fit(draws, counts, allowed, 1.3, prior)


def run_s1(counts, rate, tickets):
    values, ranks = np.unique(counts, return_inverse=True)
    log_sums, (sizes, slots) = np.zeros(len(tickets)), np.zeros((2, len(tickets)), np.int64)
    state = (ranks, np.append(values, 2**63 - 1), rate, 3.0, tickets, log_sums, sizes, slots, np.empty(len(counts)))
    kernels.all_groups(1, len(tickets), *state)
    return log_sums, sizes, slots


@given(st.lists(st.sampled_from([0, 0, 1, 9, 60, 900]), min_size=10, max_size=10), st.sampled_from([0.01, 0.2, 3]))
def test_dropping_hopeless_starts_changes_no_sum_of_weights(means, rate):
    counts = np.random.default_rng(0).poisson(np.repeat(means, 27))
    prefix, expected = np.append(0, np.cumsum(counts)), np.zeros(len(counts) + 1)
    for end in range(1, len(counts) + 1):
        centres = (prefix[end] - prefix[:end]) / np.arange(end, 0, -1)
        costs = np.triu(np.abs(counts[:end] - centres[:, None])).sum(axis=1)
        expected[end] = np.logaddexp.reduce(expected[:end] - rate * costs) - 3
    assert np.allclose(run_s1(counts, rate, tickets(len(expected)))[0], expected, rtol=0, atol=1e-9)


def test_each_dropped_start_keeps_its_one_slot():
    counts = np.arange(300) % 2 * 10**6
    single = run_s1(counts, 1.0, np.zeros(301, np.int64))[2][-1]
    assert single + 299 <= SLOTS
    drawn = [run_s1(counts, 1.0, np.full(301, single + beyond))[1:] for beyond in range(300)]
    assert [(sizes[-1], slots[-1]) for sizes, slots in drawn] == [*((size, 1) for size in range(2, 301)), (0, 0)]


def test_prunings_have_the_exact_distribution():
    counts, allowed = [0, 5, 3, 4], [(4,), (2, 2), (2, 1, 1), (1, 1, 2), (1, 1, 1, 1)]
    draws = [pruned(1)(counts) for _ in range(3000)]
    assert fit(draws, counts, allowed, 1, 0.25) > 1e-7 > fit(draws, counts, allowed, 1.6, 0.25)


@given(st.lists(st.integers(0, 50), min_size=5, max_size=5), st.sampled_from(list(partitions(5))), st.integers(0, 4))
def test_the_cost_is_exact_and_one_row_moves_it_by_under_two(counts, sizes, changed):
    counts, groups = np.array(counts), Groups(np.array(sizes))
    cost = absolute_cost(counts + 10**15, groups)
    assert float(cost) == pytest.approx(error(counts, sizes, 1))
    assert abs(absolute_cost(counts + (np.arange(5) == changed), groups) - cost) < absolute.SENSITIVITY


@pytest.mark.parametrize("stage", [grouping(False, 1), grouping(True, 1), pruned(1)], ids=["s1", "s_approx", "s1_h"])
def test_audit_of_each_choice_and_of_one_that_forgets_the_sensitivity(stage, monkeypatch):
    assert max(loss_shown(stage, counts, 1, runs=1500) for counts in ([0, 0, 0, 0], [0, 13, 0, 0])) <= 1
    for module in (absolute, pruning):
        monkeypatch.setattr(module, "SENSITIVITY", Fraction(1, 8))
    assert max(loss_shown(stage, [0, spike, 0, 0], 1, runs=1500) for spike in (0, 1)) > 1


@pytest.mark.parametrize(
    "scale",
    [lambda size: 1 / size, lambda size: (size > 1) * (2 - 1 / size)],
    ids=["the paper's", "unnoised single bins"],
)
def test_the_audit_catches_noisy_costs_as_published(scale):
    rng, eps, every = np.random.default_rng(0), 0.25, list(partitions(4))
    spans = [list(zip(np.cumsum(sizes) - sizes, sizes, strict=True)) for sizes in every]

    def stage(counts):
        cost = {}
        for start, size in {span for partition in spans for span in partition}:
            group = counts[start : start + size].tolist()
            noisy = sum(abs(x - sum(group) / size) for x in group) + rng.laplace(0, scale(size) / eps)
            cost[start, size] = (noisy if scale(1) else max(noisy, 0)) + 1 / (3 * eps)
        return len(min(spans, key=lambda partition: sum(cost[span] for span in partition)))

    assert loss_shown(stage, [0, 0, 2, 2] if scale(1) else [0, 0, 0, 0], 1, runs=30_000) > eps
