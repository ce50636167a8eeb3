from fractions import Fraction

import numpy as np
import pytest

from dpsql.axes.layout import Layout
from dpsql.methods.table import METHODS

HEAPED = Layout(404, 1, 401, heaped=True)
EDGES, BETWEEN = slice(1, 402, 2), slice(2, 402, 2)


def releases(counts, layouts, workload="range"):
    return [METHODS["auto"].run(counts, Fraction(1), workload, layouts) for _ in range(20)]


@pytest.mark.parametrize("workload", ["range", "point"])
@pytest.mark.parametrize(("full", "empty"), [(EDGES, BETWEEN), (BETWEEN, EDGES)])
def test_the_kind_of_cell_without_rows_is_zero_and_the_other_within_its_bar(full, empty, workload):
    counts = np.zeros(404, np.int64)
    counts[full] = 20
    found, cells = releases(counts, [HEAPED], workload), np.arange(404)[full]
    assert sum(not own.counts[empty].any() for own in found) >= 16
    for own in found:
        assert (own.counts - counts)[full].sum() ** 2 < 36 * own.error.variance(cells, np.ones(len(cells)))


def test_a_heap_on_one_edge_stays():
    counts = np.zeros(404, np.int64)
    counts[BETWEEN], counts[1] = 200, 80
    assert all(own.counts[1] > 40 for own in releases(counts, [HEAPED]))


def test_a_heap_in_one_of_many_keys_stays():
    counts = np.zeros((300, 404), np.int64)
    counts[:, BETWEEN], counts[7, 1] = 5, 80
    layouts = [Layout(300, 0, 300, ordered=False), HEAPED]
    assert METHODS["auto"].run(counts, Fraction(1), layouts=layouts).counts[7, EDGES].sum() > 40
