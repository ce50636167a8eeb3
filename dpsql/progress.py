"""A progress bar on standard error, for work in a terminal that takes over a second."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PATIENCE, _WIDTH = 1.0, 24


@contextmanager
def progress(label: str) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the share that is done."""
    start, shown = time.monotonic(), False

    def report(done: float) -> None:
        nonlocal shown
        if time.monotonic() - start > _PATIENCE and sys.stderr is not None and sys.stderr.isatty():
            shown = True
            print(f"\r{label} [{'#' * int(done * _WIDTH):<{_WIDTH}}] {done:4.0%}", end="", file=sys.stderr, flush=True)

    try:
        yield report
    finally:
        if shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
