"""Differentially private histograms as a SQL layer over DuckDB."""

from dpsql.connection import connect
from dpsql.errors import DPSQLError, DPSQLWarning
from dpsql.functions.macros import register
from dpsql.methods.array import private_histogram

__all__ = ["DPSQLError", "DPSQLWarning", "connect", "private_histogram", "register"]
