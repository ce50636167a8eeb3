import itertools
from fractions import Fraction

import numpy as np
import pytest

from dpsql.axes.layout import Layout
from dpsql.histograms.drawing import draw
from dpsql.methods.joint import fit, rounds
from dpsql.methods.joint.groups import holders, margin, refined, shared, size
from dpsql.methods.joint.terms import Column, Hint
from dpsql.privacy.budget import BudgetError
from tests.methods.joint.tables import counted, keys, linked, measured, ordered, truth


@pytest.fixture(autouse=True)
def fewer_rows(monkeypatch):
    monkeypatch.setattr(fit, "_WORKING_ROWS", 8000)
    monkeypatch.setattr(fit, "_FINAL_ROWS", 20_000)


def test_linked_columns_are_found_and_all_agrees():
    columns, lines = linked(50_000)
    scans = []
    found = measured(columns, lines, scans=scans)
    assert len(scans) <= 3
    assert len(found.shares) == 4 + len(found.joints) and 0.8 < sum(found.shares) < 1
    assert found.model.rows == pytest.approx(50_000, abs=300)
    assert [single.counts.sum() for single in found.singles] == pytest.approx([found.model.rows] * 4)
    for joint in found.joints:
        assert joint.counts.min() >= 0
        for axis, (column, groups) in enumerate(zip(joint.columns, joint.groups, strict=True)):
            assert margin(joint.counts, [axis]) == pytest.approx(
                np.bincount(groups, found.singles[column].counts), abs=1
            )
    for one, other in itertools.combinations(found.joints, 2):
        if len(both := sorted({*one.columns} & {*other.columns})) > 1:
            common = [shared(*(joint.groups[joint.columns.index(c)] for joint in (one, other))) for c in both]
            assert summed(one, both, common) == pytest.approx(summed(other, both, common), abs=25)
    a, b, c, d = found.model.cells.T
    assert np.mean((b >= a) & (b <= a + 2)) > 0.9
    made_up, real = (np.mean((w < 12) & (x > 5) & (y < 26) & (z == 1)) for w, x, y, z in ((a, b, c, d), lines))
    assert made_up == pytest.approx(real, rel=0.12)


def summed(joint, columns, groups):
    axes = [joint.columns.index(column) for column in columns]
    found = np.zeros([size(own) for own in groups])
    places = np.ix_(*(holders(joint.groups[axis], own) for axis, own in zip(axes, groups, strict=True)))
    np.add.at(found, places, margin(joint.counts, axes))
    return found


def test_a_huge_eps_gives_exact_histograms():
    columns, lines = linked(500)
    lines[0][:1], lines[2][:3] = 0, 52
    found = measured(columns, lines, eps=10**6)
    for single, line in zip(found.singles, lines, strict=True):
        assert single.counts == pytest.approx(np.bincount(line, minlength=len(single.counts)), abs=1e-6)
    assert found.joints
    for joint in found.joints:
        assert joint.counts == pytest.approx(truth(joint, lines), abs=1e-6)


def test_bars_hold():
    columns, lines = linked(5000)
    scores, rng = [], np.random.default_rng(0)
    for _ in range(5):
        for joint in measured(columns, lines).joints:
            errors = (joint.counts - truth(joint, lines)).ravel()
            for cells in (np.unique(rng.integers(0, len(errors), count)) for count in (1, 3, 10) * 10):
                scores.append(errors[cells].sum() / joint.error.variance(cells, np.ones(len(cells))) ** 0.5)
    assert np.mean(np.abs(scores) < 1.96) > 0.9


def test_a_hint_is_measured_on_its_own_groups():
    columns, lines = linked(50_000)
    odd, first = np.arange(53, dtype=np.int32) % 2, (np.arange(4) == 0).astype(np.int32)
    hints = [Hint({2: odd, 3: first}, {0}), Hint({1: np.arange(25, dtype=np.int32)}, set())]
    found = measured(columns, lines, hints=hints)
    place, joint = next((place, joint) for place, joint in enumerate(found.joints) if joint.columns == (0, 2, 3))
    assert size(refined([joint.groups[1], odd])) == size(joint.groups[1]) and size(joint.groups[0]) >= 8
    assert found.shares[4 + place] > 0.4
    assert np.abs(joint.counts - truth(joint, lines)).max() < 40


def test_hints_with_too_many_cells_are_served_coarsely():
    rng = np.random.default_rng(0)
    columns, lines = [ordered(2000), *[keys(30)] * 4], [rng.integers(1, 2001, 9000), *rng.integers(0, 30, (4, 9000))]
    every = {place: np.arange(column.layout.cells, dtype=np.int32) for place, column in enumerate(columns)}
    found = measured(columns, lines, hints=[Hint(every, {0}), Hint({0: every[0], 1: every[1]}, set())])
    assert (0, 1) in [joint.columns[:2] for joint in found.joints]
    assert max(joint.counts.size for joint in found.joints) <= 8192


@pytest.mark.parametrize("eps", [Fraction(1, 10**6), 1, 10**6])
@pytest.mark.parametrize("rows", [0, 1, 300])
@pytest.mark.parametrize("count", [1, 2, 4])
def test_any_table_gives_valid_cells(eps, rows, count):
    bare = Column(Layout.plain(1), np.zeros(1), np.zeros(1, np.int8))
    wide = Column(Layout(202, 1, 200), np.linspace(-1, 1, 200) * 1.7e308, np.zeros(200, np.int8))
    columns = [wide, keys(1), bare, keys(300)][:count]
    lines = [np.arange(rows) % column.layout.cells for column in columns]
    found = measured(columns, lines, eps)
    assert all(np.isfinite(each.counts).all() and each.counts.min() >= 0 for each in found.singles + found.joints)
    cells = draw(found.model, 7)
    assert cells.shape == (7, count) and cells.dtype == np.int32
    assert (cells >= 0).all() and (cells < [column.layout.cells for column in columns]).all()


def test_few_drawn_rows_are_closer_than_a_sample_and_many_repeat():
    columns, lines = linked(50_000)
    model = measured(columns, lines).model
    groups = [np.arange(23), np.arange(53)]
    few, every = (counted(cells.T[[0, 2]], groups) / len(cells) for cells in (draw(model, 5000), model.cells))
    sample = counted(model.cells[np.random.default_rng(0).integers(0, 20_000, 5000)].T[[0, 2]], groups) / 5000
    assert np.abs(few - every).sum() < 0.7 * np.abs(sample - every).sum()
    assert np.array_equal(draw(model, 45_000)[40_000:], draw(model, 5000)) and draw(model, 0).shape == (0, 4)


def test_a_round_that_does_not_spend_its_coins_releases_nothing(monkeypatch):
    monkeypatch.setattr(rounds, "measure", lambda counts, budget: counts)
    with pytest.raises(BudgetError):
        measured(*linked(100))


@pytest.mark.parametrize("small", [0, 8])
def test_a_large_key_takes_neither_the_noise_nor_the_rows_of_many_small_ones(small):
    line = np.repeat(np.arange(900), [5000, *[small] * 899])
    for columns, lines in (([keys(900)], [line]), ([keys(900), keys(2)], [line, line % 2])):
        (single, *_) = measured(columns, lines, Fraction(len(columns) ** 2, 10)).singles
        assert single.counts[0] == pytest.approx(5000, abs=120)
        assert single.counts[1:].sum() == pytest.approx(899 * small, rel=0.3, abs=400)


def test_a_hint_invents_no_groups_inside_loose_bounds():
    line = np.arange(60_000) % 40 + 21
    hint = Hint({0: (np.arange(83, dtype=np.int32) + 9) // 10 % 9, 1: np.arange(4, dtype=np.int32)}, set())
    runs = [measured([ordered(80), keys(2)], [line, line % 2], Fraction(1, 8), [hint]) for _ in range(12)]
    assert sum(found.singles[0].counts[np.r_[1:11, 71:81]].any() for found in runs) <= 3
