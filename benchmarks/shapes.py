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


def grids(bins, rows, seed=0):
    """Histograms of two columns, by name."""
    rng = np.random.default_rng(seed)
    x, y = np.meshgrid(*[(np.arange(bins) + 0.5) / bins] * 2, indexing="ij")
    towns = zip(rng.random(60), rng.random(60), np.exp(rng.uniform(-5, -3, 60)), rng.pareto(1, 60), strict=True)
    densities = {
        "correlated": np.exp(-(((x - 0.4) / 0.25) ** 2) - ((y - x) / 0.05) ** 2),
        "long tails": (x + 0.01) ** -2 * (y + 0.01) ** -1.5,
        "towns": sum(size / (1 + ((x - a) ** 2 + (y - b) ** 2) / r**2) ** 2.5 / r**2 for a, b, r, size in towns),
        "heaped": np.exp(-4 * y - ((x - 0.5) / 0.2) ** 2) * (1 + 30 * (np.arange(bins) % 10 == 0)),
        "rough": rng.lognormal(0, 1, (bins, bins)),
    }
    return {name: rng.multinomial(rows, p.ravel() / p.sum()).reshape(p.shape) for name, p in densities.items()}
