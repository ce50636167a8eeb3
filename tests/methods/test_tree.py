import numpy as np
import pytest

import dpsql
from dpsql.compare.evaluate import range_mse
from dpsql.methods.tree import Level, infer


@pytest.mark.parametrize("bins", [1, 2, 3, 17, 37])
def test_inference_is_weighted_least_squares(bins):
    rng, levels, rows = np.random.default_rng(bins), [], []
    for width in (1, 2, 8, 64):
        nodes = -(-bins // width)
        variance = np.where((rng.random(nodes) < 0.3) & (width > 1), np.inf, rng.uniform(0.5, 9, nodes))
        levels.append(Level(width, rng.normal(0, 9, nodes), variance))
        rows += [np.arange(bins) // width == node for node in range(nodes)]
    weight = np.concatenate([level.variance for level in levels]) ** -0.5
    dense = np.linalg.lstsq(
        np.array(rows) * weight[:, None], np.concatenate([level.noisy for level in levels]) * weight
    )
    assert np.allclose(infer(levels), dense[0])


def test_the_tree_has_its_known_error_and_merging_lowers_it_on_even_data():
    counts = np.full(4096, 7)
    h, s2_h = (
        np.mean([range_mse(dpsql.private_histogram(counts, method, 0.1) - counts) for _ in range(400)])
        for method in ("h", "s2_h")
    )
    assert h == pytest.approx(262 / 0.1**2, rel=0.15)
    assert s2_h < 0.7 * h


def test_merging_does_not_hide_a_gentle_slope_across_many_bins():
    counts = np.random.default_rng(0).poisson(np.linspace(3, 5, 2**16))
    h, s2_h = (
        np.mean([range_mse(dpsql.private_histogram(counts, method, 0.1) - counts) for _ in range(40)])
        for method in ("h", "s2_h")
    )
    assert s2_h < 1.1 * h
