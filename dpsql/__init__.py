"""Differentially private histograms as a SQL layer over DuckDB."""

import importlib
from typing import TYPE_CHECKING

from dpsql.errors import DPSQLError, DPSQLWarning

if TYPE_CHECKING:
    from dpsql.connection import connect
    from dpsql.methods.array import private_histogram
    from dpsql.session.macros import register

__all__ = ["DPSQLError", "DPSQLWarning", "connect", "private_histogram", "register"]
_HOMES = {"connect": "connection", "register": "session.macros", "private_histogram": "methods.array"}


def __getattr__(name: str) -> object:
    """Each function is imported when it is first wanted: an array needs no DuckDB, and a count no method."""
    if name not in _HOMES:
        raise AttributeError(f"module 'dpsql' has no attribute {name!r}")
    globals()[name] = function = getattr(importlib.import_module(f"dpsql.{_HOMES[name]}"), name)
    return function


def __dir__() -> list[str]:
    return __all__
