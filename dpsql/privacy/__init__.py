"""Noise and budgets: the only randomness in dpsql."""
