"""Noisy counts over axes, and how wrong they may be. Nothing here sees an exact count."""
