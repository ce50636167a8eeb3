"""Differentially private histograms as a SQL layer over DuckDB."""

from dpsql.errors import DPSQLError, DPSQLWarning
from dpsql.methods.array import private_histogram

__all__ = ["DPSQLError", "DPSQLWarning", "private_histogram"]
