"""Compiling by numba, with a cache on disk. Importing numba is slow, so import this only when a loop must run."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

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
