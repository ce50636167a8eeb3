"""The server's own process. It reads nothing from any client: each gets a process, which can fail alone."""

import gc
import os
import signal
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from dpsql.server.client import Client
from dpsql.server.exports import FORK, Exports
from dpsql.server.locked import warm_up
from dpsql.server.login import Door
from dpsql.server.terms import Limits
from dpsql.server.watchdog import GRACE

_TURN = 0.25  # seconds between looks at the curator's file
_MOST_AT_THE_DOOR = 128  # clients that have not logged in


@dataclass
class _Child:
    process: BaseProcess
    admitted: bool = False


class Listener:
    def __init__(self, listening: socket.socket, exports: Exports, door: Door, limits: Limits) -> None:
        self._listening, self._exports, self._door, self._limits = listening, exports, door, limits
        self._children: dict[Connection, _Child] = {}
        self._secret, self._stopping = os.urandom(32), False

    def run(self, ready: Callable[[], None]) -> None:
        """Until SIGTERM or Ctrl-C."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._stop)
        warm_up(self._exports.current, self._limits)
        gc.freeze()  # so that the children go on sharing its pages
        self._listening.setblocking(False)
        ready()
        try:
            while not self._stopping:
                self._turn()
        finally:
            self._end_all()

    def _stop(self, *_: object) -> None:
        self._stopping = True

    def _turn(self) -> None:
        for source in wait([*self._children, self._listening], _TURN):
            if isinstance(source, Connection):
                self._hear(source)
            else:
                with suppress(OSError):  # the client has gone, or there is no room for a process just now
                    self._accept()
        if self._exports.renewed():
            for pipe, child in self._children.items():
                if child.admitted:
                    _say(pipe, self._exports.current)

    def _accept(self) -> None:
        connection, _ = self._listening.accept()
        waiting = [child for child in self._children.values() if not child.admitted]
        for oldest in waiting[:-_MOST_AT_THE_DOOR]:  # those who dawdle cannot keep others out
            oldest.process.kill()
        ours, theirs = FORK.Pipe()
        with connection, theirs:
            process = FORK.Process(target=self._become_client, args=(connection, theirs, ours))
            process.start()
        self._children[ours] = _Child(process)

    def _become_client(self, connection: socket.socket, pipe: Connection, other_end: Connection) -> None:
        self._listening.close()
        for inherited in (other_end, *self._children):
            inherited.close()
        Client(connection, pipe, self._door, self._limits, self._secret).run()

    def _hear(self, pipe: Connection) -> None:
        """A child asks to be admitted, or passes on the number of a process whose statement is to be cancelled."""
        try:
            cancelled = pipe.recv()
        except (EOFError, OSError):
            process = self._children.pop(pipe).process
            pipe.close()
            process.kill()
            process.join()
            process.close()
            return
        admitted = {child.process.pid: own for own, child in self._children.items() if child.admitted}
        if cancelled is None:
            self._children[pipe].admitted = has_room = len(admitted) < self._limits.connections
            _say(pipe, self._exports.current if has_room else None)
        elif cancelled in admitted:
            _say(admitted[cancelled], None)

    def _end_all(self) -> None:
        self._listening.close()
        self._exports.close()
        for pipe, child in self._children.items():
            pipe.close()
            child.process.terminate()
        deadline = time.monotonic() + GRACE
        for child in self._children.values():
            child.process.join(max(deadline - time.monotonic(), 0))
            child.process.kill()


def _say(pipe: Connection, what: object) -> None:
    """A child that has stopped listening must not hold the server up."""
    os.set_blocking(pipe.fileno(), False)
    with suppress(OSError):
        pipe.send(what)
    os.set_blocking(pipe.fileno(), True)
