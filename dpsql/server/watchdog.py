"""A thread beside each client: it hears the server, and stops a statement that is cancelled or takes too long."""

import math
import os
import signal
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NoReturn, ParamSpec, TypeVar

import duckdb

from dpsql.server.sqlstate import Failure, Fatal, failure_of
from dpsql.server.terms import Limits

GRACE = 3  # seconds, after which work that will not stop ends its connection
_TURN = 0.2
P = ParamSpec("P")
T = TypeVar("T")


class Shutdown:
    """SIGTERM comes from both the server and the watchdog. The second must not cut off the client's last message."""

    def __init__(self) -> None:
        self.begun, self.fatal = False, Fatal("57P01", "The server is shutting down.")
        signal.signal(signal.SIGTERM, self._begin)

    def _begin(self, *_: object) -> None:
        if not self.begun:
            self.begun = True
            raise self.fatal


class Watchdog:
    def __init__(
        self, server: Connection, export: Path, limits: Limits, end_with: Callable[[Failure], None], shutdown: Shutdown
    ) -> None:
        self.export = export  # the newest
        self.engines: list[duckdb.DuckDBPyConnection] = []
        self.seconds = limits.seconds
        self._server, self._limits, self._end_with, self._shutdown = server, limits, end_with, shutdown
        self._lock = threading.Lock()
        self._deadline, self._working = math.inf, False
        self._reason: Failure | None = None
        signal.signal(signal.SIGUSR1, self._break_off)
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        threading.Thread(target=self._watch, daemon=True).start()

    def begin(self) -> None:
        self._deadline = time.monotonic() + self.seconds

    def end(self) -> None:
        with self._lock:
            self._deadline, self._reason = math.inf, None

    def run(self, work: Callable[P, T], /, *given: P.args, **named: P.kwargs) -> T:
        """Work that may be broken off anywhere, so none that sends. Whatever goes wrong in it is a Failure."""
        try:
            try:
                self._working = True
                if self._reason:
                    raise self._reason
                return work(*given, **named)
            finally:
                self._working = False
        except (Exception, KeyboardInterrupt) as error:
            self._working = False
            if self._shutdown.begun:  # DuckDB puts an error of its own in the place of a signal's
                raise self._shutdown.fatal from None
            stopped = None if isinstance(error, Fatal) else self._reason
            raise stopped or failure_of(error, self._limits.megabytes) from None

    def _break_off(self, *_: object) -> None:
        if self._working and self._reason:
            self._working = False
            raise KeyboardInterrupt

    def _watch(self) -> None:
        while True:
            # Should some work keep Python's lock from this thread, the alarm ends the process.
            signal.alarm(math.ceil(self._limits.seconds) + 2 * GRACE)
            with suppress(MemoryError):
                self._listen()
                if time.monotonic() > self._deadline:
                    self._overdue()

    def _listen(self) -> None:
        try:
            if not self._server.poll(_TURN):
                return
            news = self._server.recv()
        except (EOFError, OSError):
            self._leave()
        if news:
            self.export = news
        else:
            self._stop(Failure("57014", "The statement was cancelled."))

    def _overdue(self) -> None:
        late = f"The statement took more than the {self.seconds:g} seconds that it may. Ask for less."
        self._stop(Failure("57014", late))
        if time.monotonic() > self._deadline + GRACE:
            with suppress(OSError):
                self._end_with(self._reason or Failure("57014", late))
            os._exit(1)

    def _stop(self, reason: Failure) -> None:
        """It is tried again at each turn, as an interrupt between two of DuckDB's statements is lost."""
        with self._lock:
            if self._deadline < math.inf:
                self._reason, self._deadline = self._reason or reason, min(self._deadline, time.monotonic())
                for engine in self.engines:
                    with suppress(duckdb.Error):
                        engine.interrupt()
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGUSR1)

    def _leave(self) -> NoReturn:
        """The server has ended."""
        self._stop(self._shutdown.fatal)
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
        time.sleep(GRACE)
        os._exit(1)
