import numpy as np
import pytest

from benchmarks.shapes import shapes
from dpsql.methods.boxes import Nodes
from dpsql.methods.cycles import cycle_weights


def weights(counts):
    noisy = counts + np.random.default_rng(0).laplace(0, 2, len(counts))
    return cycle_weights(Nodes(noisy, np.full(len(counts), 8.0)), 0)


@pytest.mark.parametrize("bins", [400, 10_000])
@pytest.mark.parametrize("cycle", [[1, 1, 1, 1, 1, 0.8, 0.5], [1, 0], [9, 1, 1, 1, 1, 4, 1, 1, 1, 1]])
def test_a_cycle_is_found_in_its_phase_on_a_trend(bins, cycle):
    repeated = np.resize(cycle, bins) / np.mean(cycle)
    assert np.allclose(weights(np.linspace(50, 300, bins) * repeated), repeated, atol=0.1)


@pytest.mark.parametrize("shape", ["smooth", "long tail", "steps", "spikes", "rough"])
def test_other_shapes_have_none_to_speak_of(shape):
    found = weights(shapes(2000, 10**5)[shape])
    assert found is None or np.abs(found - 1).max() < 0.25
