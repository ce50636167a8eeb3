"""A progress bar on standard error, for work in a terminal that takes over a second."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import duckdb

from dpsql.interrupts import interruptible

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


def run_watched(cursor: duckdb.DuckDBPyConnection, label: str, sql: str) -> list[tuple[Any, ...]]:
    """Run a statement, with a bar. DuckDB's own would go to standard output."""
    cursor.execute("SET enable_progress_bar_print = false; SET enable_progress_bar = true")
    done = threading.Event()

    def watch() -> None:
        with progress(label) as report:
            while not done.wait(0.2):
                report(max(cursor.query_progress(), 0) / 100)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        with interruptible(cursor):
            return cursor.execute(sql).fetchall()
    finally:
        done.set()
        watcher.join()


@contextmanager
def ticking(label: str) -> Iterator[Callable[[float], None]]:
    """A bar that follows the clock alone, so that it shows no noise. Gives a function that takes a guess in seconds."""
    start, done, expected = time.monotonic(), threading.Event(), [30.0]

    def watch() -> None:
        with progress(label) as report:
            shown = 0.0
            while not done.wait(0.2):
                report(shown := max(shown, 1 - math.exp(-2 * (time.monotonic() - start) / expected[-1])))

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield expected.append
    finally:
        done.set()
        watcher.join()
