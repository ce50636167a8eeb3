"""Synthetic histograms."""

import numpy as np


def shapes(bins, rows, seed=0):
    """Histograms of very different character, by name."""
    rng, x = np.random.default_rng(seed), (np.arange(bins) + 0.5) / bins
    densities = {
        "smooth": np.exp(-(((x - 0.3) / 0.1) ** 2)) + 0.5 * np.exp(-(((x - 0.7) / 0.15) ** 2)),
        "long tail": (x + 0.002) ** -2,
        "steps": rng.exponential(size=12)[np.searchsorted(np.sort(rng.random(11)), x)] ** 3,
        "spikes": 1e-4 + (rng.random(bins) < 0.02) * rng.pareto(1.5, bins),
        "heaped": np.exp(-6 * x) * (1 + 20 * (np.arange(bins) % 50 == 0)),
        "rough": rng.lognormal(0, 1, bins),
    }
    return {name: rng.multinomial(rows, density / density.sum()) for name, density in densities.items()}
