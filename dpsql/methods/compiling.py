"""Compiling by numba, with a cache on disk. Importing numba is slow, so import this only when a loop must run."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

_FEW_BINS, _PATIENCE = 256, 0.5  # and seconds, in all calls together
F = TypeVar("F", bound=Callable[..., Any])


class _OptionalCache:
    """numba's cache on disk, except that a full disk or a damaged file only costs the time to compile."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._disk = cast(Any, FunctionCache)(function)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._disk, name)

    def load_overload(self, *arguments: object) -> object:
        with suppress(Exception):  # a damaged pickle can raise anything
            return self._disk.load_overload(*arguments)
        with suppress(OSError):
            self._disk.flush()  # an empty index, to which the new code can be added
        return None

    def save_overload(self, *arguments: object) -> None:
        with suppress(Exception):
            self._disk.save_overload(*arguments)


def loosely_compiled(function: F) -> F:
    """Its sums may be taken in any order, which is faster. For post-processing only."""
    return compiled(function, fastmath={"reassoc", "contract"})


def compiled(function: F, **options: object) -> F:
    fast = cast(Any, numba.njit)(nogil=True, error_model="numpy", **options)(function)
    with suppress(RuntimeError, OSError):  # nowhere to keep the cache
        fast._cache = _OptionalCache(function)
    return cast(F, fast)


def compiled_when_needed(function: F) -> F:
    """For a loop over the bins from `first` up to `stop`. On few, it runs as Python until compiling would pay."""
    fast, spent = cast(Any, compiled(function)), 0.0

    @wraps(function)
    def run(first: int, stop: int, *arguments: object) -> object:
        nonlocal spent
        if fast.signatures or stop - 1 > _FEW_BINS or spent > _PATIENCE:
            return fast(first, stop, *arguments)
        start = time.monotonic()
        result = function(first, stop, *arguments)
        spent += time.monotonic() - start
        return result

    return cast(F, run)


def compiled_with_caller(function: F) -> F:
    """It runs as Python if its caller does."""
    return cast(F, cast(Any, register_jitable)(error_model="numpy")(function))
