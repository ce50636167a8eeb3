"""DuckDB's errors as they pass through: each stays of its own class, and is of PEP 249's too."""

from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

import duckdb

from dpsql import errors

P = ParamSpec("P")
T = TypeVar("T")


def passing_errors(function: Callable[P, T]) -> Callable[P, T]:
    @wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> T:
        try:
            return function(*args, **kwargs)
        except duckdb.Error as error:
            if isinstance(error, errors.Error):
                raise
            passed = _of_both(type(error), error.args).with_traceback(error.__traceback__)
            vars(passed).update(vars(error))
        raise passed

    return wrapped


def _of_both(theirs: type, args: tuple[object, ...]) -> Exception:
    return _class_of_both(theirs)(*args)


@cache
def _class_of_both(theirs: type) -> type[Exception]:
    """DuckDB names its base classes as PEP 249 does."""
    ours = next(getattr(errors, base.__name__) for base in theirs.__mro__ if hasattr(errors, base.__name__))
    members = {"__module__": theirs.__module__, "__reduce__": lambda error: (_of_both, (theirs, error.args))}
    return type(theirs.__name__, (theirs, errors.DatabaseError if ours is errors.Error else ours), members)
