"""The server's own process. It reads nothing from any client: each gets a process, which can fail alone."""

import gc
import hmac
import os
import resource
import signal
import socket
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess

from dpsql.server.client import Client
from dpsql.server.exports import FORK, Exports
from dpsql.server.locked import lock_default_connection, warm_up
from dpsql.server.login import Door
from dpsql.server.terms import Limits
from dpsql.server.watchdog import GRACE

_TURN = 0.25  # seconds between looks at the curator's file
_MOST_AT_THE_DOOR = 128  # clients that have not logged in
_FILES_PER_CHILD, _OTHER_FILES = 3, 64


@dataclass
class _Child:
    process: BaseProcess
    host: str
    cancel_key: bytes = b""  # it has one once it is admitted


class Listener:
    def __init__(self, listening: socket.socket, exports: Exports, door: Door, limits: Limits) -> None:
        self._listening, self._exports, self._door, self._limits = listening, exports, door, limits
        self._children: dict[Connection, _Child] = {}
        self._stopping = False

    def run(self, ready: Callable[[], None]) -> None:
        """Until SIGTERM, SIGHUP or Ctrl-C."""
        on_stop_signals(self._stop)
        _allow_files(_FILES_PER_CHILD * (self._limits.connections + _MOST_AT_THE_DOOR) + _OTHER_FILES)
        lock_default_connection(self._limits)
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
        ready = wait([*self._children, self._listening], _TURN)
        for source in ready:
            if isinstance(source, Connection):
                self._hear(source)
        if self._listening in ready:  # last, as it may drop a child
            try:
                self._accept()
            except OSError:  # the client has gone, or there is no room for a process just now
                time.sleep(0.01)
        if self._exports.renewed():
            for pipe, child in self._children.items():
                if child.cancel_key:
                    _say(pipe, self._exports.current)

    def _accept(self) -> None:
        connection, (host, *_) = self._listening.accept()
        self._make_room_at_the_door()
        ours, theirs = FORK.Pipe()
        with connection, theirs:
            process = FORK.Process(target=self._become_client, args=(connection, theirs, ours))
            process.start()
        self._children[ours] = _Child(process, host)

    def _make_room_at_the_door(self) -> None:
        """The host with the most logins under way loses its oldest, so it cannot keep other hosts out."""
        waiting = {pipe: child.host for pipe, child in self._children.items() if not child.cancel_key}
        if len(waiting) >= _MOST_AT_THE_DOOR:
            ((busiest, _),) = Counter(waiting.values()).most_common(1)
            self._drop(next(pipe for pipe, host in waiting.items() if host == busiest))

    def _become_client(self, connection: socket.socket, pipe: Connection, other_end: Connection) -> None:
        self._listening.close()
        for inherited in (other_end, *self._children):
            inherited.close()
        Client(connection, pipe, self._door, self._limits).run()

    def _hear(self, pipe: Connection) -> None:
        """A child gives its cancel key, to be admitted; or another's number and key, to cancel a statement."""
        try:
            said = pipe.recv()
        except (EOFError, OSError):
            self._drop(pipe)
            return
        admitted = {child.process.pid: own for own, child in self._children.items() if child.cancel_key}
        if isinstance(said, tuple):
            target, key = admitted.get(said[0]), said[1]
            if target and hmac.compare_digest(key, self._children[target].cancel_key):
                _say(target, None)
        elif len(admitted) < self._limits.connections:
            self._children[pipe].cancel_key = said
            _say(pipe, self._exports.current)
        else:
            _say(pipe, None)

    def _drop(self, pipe: Connection) -> None:
        process = self._children.pop(pipe).process
        pipe.close()
        process.kill()
        process.join()
        process.close()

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


def on_stop_signals(handler: Callable[..., object]) -> None:
    hang_up = [] if signal.getsignal(signal.SIGHUP) == signal.SIG_IGN else [signal.SIGHUP]  # as under nohup
    for number in (signal.SIGTERM, signal.SIGINT, *hang_up):
        signal.signal(number, handler)


def _allow_files(count: int) -> None:
    """The usual soft limit would run out before the stated number of clients."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < count:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (count if hard < 0 else min(count, hard), hard))


def _say(pipe: Connection, what: object) -> None:
    """A child that has stopped listening must not hold the server up."""
    os.set_blocking(pipe.fileno(), False)
    with suppress(OSError):
        pipe.send(what)
    os.set_blocking(pipe.fileno(), True)
