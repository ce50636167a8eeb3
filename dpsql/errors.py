"""The error and the notice that dpsql raises itself, and the classes of PEP 249 above them."""

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from dpsql.passwords import without_passwords

_collected: ContextVar[list[str] | None] = ContextVar("notices", default=None)


class Warning(Exception): ...


class Error(Exception):
    """Base of every error from a connection: dpsql's own, and those that pass through from DuckDB."""


class InterfaceError(Error): ...


class DatabaseError(Error): ...


class DataError(DatabaseError): ...


class OperationalError(DatabaseError): ...


class IntegrityError(DatabaseError): ...


class InternalError(DatabaseError): ...


class ProgrammingError(DatabaseError): ...


class NotSupportedError(DatabaseError): ...


class DPSQLError(DatabaseError):
    """Base of every error that dpsql raises itself. None repeats a password."""

    def __init__(self, *args: object) -> None:
        super().__init__(*(without_passwords(arg) if isinstance(arg, str) else arg for arg in args))


class DPSQLWarning(UserWarning, Warning):
    """Base of every notice about an answer."""


def did_you_mean(typed: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, led by a space; empty if none is near."""
    by_folded = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(typed.lower(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


@contextmanager
def collecting_notices() -> Iterator[list[str]]:
    """Within it, this thread's notices go to a list and are not issued."""
    notices: list[str] = []
    token = _collected.set(notices)
    try:
        yield notices
    finally:
        _collected.reset(token)


def notify(message: str) -> None:
    """Issue a notice, attributed to the nearest caller outside dpsql."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").partition(".")[0] == "dpsql":
        level, frame = level + 1, frame.f_back
    warnings.warn(message, DPSQLWarning, stacklevel=level)
