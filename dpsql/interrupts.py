"""Ctrl-C during a DuckDB statement. DuckDB looks for it only between tasks, and one task can take hours."""

import os
import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

import duckdb

_running: list[duckdb.DuckDBPyConnection] = []  # in the main thread, the innermost last
_interrupting = threading.Lock()


@contextmanager
def interruptible(connection: duckdb.DuckDBPyConnection) -> Iterator[None]:
    """Within it, Ctrl-C stops the connection's statement at once and raises KeyboardInterrupt."""
    try:
        with _watching(connection):
            yield
    except (duckdb.InterruptException, RuntimeError) as error:
        if "interrupted" not in str(error).lower():
            raise
        raise KeyboardInterrupt from None


@contextmanager
def _watching(connection: duckdb.DuckDBPyConnection) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.set_wakeup_fd(_watcher(os.getpid()))
    _running.append(connection)
    try:
        yield
    finally:
        with _interrupting:
            _running.pop()
        signal.set_wakeup_fd(before)


@cache
def _watcher(process: int) -> int:
    """Where signals are to be written. One thread reads them for the life of a process; a fork needs its own."""
    reader, writer = socket.socketpair()

    def watch() -> None:
        while signals := reader.recv(64):
            with _interrupting, suppress(duckdb.ConnectionException):
                if signal.SIGINT in signals and _running:
                    _running[-1].interrupt()

    threading.Thread(target=watch, daemon=True).start()
    writer.setblocking(False)
    return writer.detach()
