"""Aggregates over weighted pieces, each with its error bar. All of it is post-processing."""
