"""Counts in, estimate out. One file a component; table.py composes them."""
