"""The life of one client's process."""

import logging
import os
import resource
import signal
import socket
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import NoReturn

from pygwire import messages

from dpsql.server.analyst import Analyst
from dpsql.server.login import Door
from dpsql.server.protocol import Protocol
from dpsql.server.sqlstate import Failure, Fatal
from dpsql.server.terms import LOGIN_SECONDS, MOST_MESSAGE, Limits
from dpsql.server.watchdog import Shutdown, Watchdog
from dpsql.server.wire import Wire


class Client:
    def __init__(self, connection: socket.socket, server: Connection, door: Door, limits: Limits) -> None:
        connection.setblocking(True)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, True)
        self._wire, self._server = Wire(connection), server
        self._door, self._limits = door, limits

    def run(self) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        shutdown = Shutdown()
        _keep_to_itself()
        with suppress(OSError, EOFError):  # the client or the server has gone
            try:
                try:
                    self._serve(shutdown)
                finally:
                    shutdown.begun = True
            except Failure as failure:
                signal.signal(signal.SIGALRM, signal.SIG_DFL)
                self._end_with(failure)

    def _end_with(self, failure: Failure) -> None:
        self._wire.end_with(Fatal(failure.code, str(failure)))

    def _serve(self, shutdown: Shutdown) -> None:
        signal.signal(signal.SIGALRM, _too_slow)
        signal.alarm(LOGIN_SECONDS)
        opening = self._door.greet(self._wire)
        if isinstance(opening, messages.CancelRequest):
            self._server.send((opening.process_id, bytes(opening.secret_key)))
            return
        self._door.admit(self._wire, opening)
        signal.alarm(0)
        cancel_key = os.urandom(4)
        watchdog = Watchdog(self._server, self._place(cancel_key), self._limits, self._end_with, shutdown)
        self._wire.most = MOST_MESSAGE
        _limit_memory(self._limits)
        analyst = Analyst(watchdog, self._limits, opening.params)
        self._wire.send(messages.AuthenticationOk())
        self._wire.send(messages.BackendKeyData(os.getpid(), cancel_key))
        Protocol(self._wire, analyst, watchdog).run()

    def _place(self, cancel_key: bytes) -> Path:
        """Takes one of the server's places. Gives the export to open."""
        self._server.send(cancel_key)
        export: Path | None = self._server.recv()
        if export is None:
            raise Fatal("53300", f"The server has its {self._limits.connections:,} clients. Try again later.")
        return export


def _keep_to_itself() -> None:
    """DuckDB would show a client these two folders, and sqlglot would log a client's text to the curator's terminal."""
    os.chdir("/")
    os.environ["HOME"] = "/"
    logging.disable()


def _too_slow(*_: object) -> NoReturn:
    raise Fatal("57014", f"The login took over {LOGIN_SECONDS} seconds. Connect again.")


def _limit_memory(limits: Limits) -> None:
    """DuckDB's own limit covers neither a large value nor Python. This one needs Linux."""
    with suppress(OSError, ValueError):
        pages = int(Path("/proc/self/statm").read_text().split()[5])
        most = pages * resource.getpagesize() + (2 * limits.megabytes + 256) * 2**20
        resource.setrlimit(resource.RLIMIT_DATA, (most, most))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
