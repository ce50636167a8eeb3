"""Differentially private histograms as a SQL layer over DuckDB."""

from dpsql.errors import DPSQLError, DPSQLWarning

__all__ = ["DPSQLError", "DPSQLWarning"]
