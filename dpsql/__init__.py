"""Differentially private histograms as a SQL layer over DuckDB."""

import importlib
from typing import TYPE_CHECKING

from dpsql.errors import (
    DatabaseError,
    DataError,
    DPSQLError,
    DPSQLWarning,
    Error,
    IntegrityError,
    InterfaceError,
    InternalError,
    NotSupportedError,
    OperationalError,
    ProgrammingError,
)
from dpsql.errors import Warning as Warning  # not in __all__, where it would hide the built-in

if TYPE_CHECKING:
    from dpsql.methods.array import private_histogram
    from dpsql.python.connection import connect
    from dpsql.python.types import *  # noqa: F403
    from dpsql.session.macros import register

__version__ = "0.1.0"
apilevel, threadsafety, paramstyle = "2.0", 1, "qmark"

__all__ = [
    "DPSQLError",
    "DPSQLWarning",
    "DataError",
    "DatabaseError",
    "Error",
    "IntegrityError",
    "InterfaceError",
    "InternalError",
    "NotSupportedError",
    "OperationalError",
    "ProgrammingError",
    "connect",
    "private_histogram",
    "register",
]
_TYPE_OBJECTS = ("STRING", "BINARY", "NUMBER", "DATETIME", "ROWID")
_CONSTRUCTORS = ("Date", "Time", "Timestamp", "DateFromTicks", "TimeFromTicks", "TimestampFromTicks", "Binary")
_HOMES = {"connect": "python.connection", "register": "session.macros", "private_histogram": "methods.array"}
_HOMES |= dict.fromkeys(_TYPE_OBJECTS + _CONSTRUCTORS, "python.types")


def __getattr__(name: str) -> object:
    """Each function is imported when it is first wanted: an array needs no DuckDB, and a count no method."""
    if name not in _HOMES:
        raise AttributeError(f"module 'dpsql' has no attribute {name!r}")
    globals()[name] = function = getattr(importlib.import_module(f"dpsql.{_HOMES[name]}"), name)
    return function


def __dir__() -> list[str]:
    return [*{*__all__, *_HOMES}, "Warning", "__version__", "apilevel", "paramstyle", "threadsafety"]
