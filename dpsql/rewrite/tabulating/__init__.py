"""Plain aggregates of one table by group, answered from memory.

DuckDB works out each expression once, on all the slices of the one column that it takes. After that a turn only picks
slices, groups the pieces, and runs the tasks that a rewritten query would have run.
"""
