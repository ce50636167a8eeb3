"""Messages on a socket. pygwire reads and writes each; the framing is here, so that a length is checked first."""

import socket
import ssl
import struct
import time
from collections.abc import Mapping
from typing import TypeVar

from pygwire.exceptions import PygwireError
from pygwire.messages import PGMessage

from dpsql.server.sqlstate import Fatal
from dpsql.server.terms import MOST_BEFORE_LOGIN

Message = TypeVar("Message", bound=PGMessage)
_CHUNK = 2**16
_LENGTH = struct.Struct("!I")


class Wire:
    def __init__(self, connection: socket.socket) -> None:
        self._socket, self._unread, self._unsent = connection, bytearray(), bytearray()
        self.most = MOST_BEFORE_LOGIN

    @property
    def encrypted(self) -> bool:
        return isinstance(self._socket, ssl.SSLSocket)

    def start_tls(self, context: ssl.SSLContext) -> None:
        """Bytes that came before the handshake would otherwise pass for encrypted ones."""
        if self._unread:
            raise Fatal("08P01", "Data arrived before the TLS handshake.")
        self._socket.sendall(b"S")
        self._socket = context.wrap_socket(self._socket, server_side=True)

    def opening(self, kinds: Mapping[int, type[Message]]) -> Message:
        """The first messages have no letter. They go by the number that their body starts with."""
        body = self._body(0)
        if (kind := kinds.get(int.from_bytes(body[:4]))) is None:
            raise Fatal("0A000", "This server speaks version 3 of the Postgres protocol.")
        return _decoded(kind, body)

    def receive(self, kinds: Mapping[int, type[Message]]) -> Message:
        if len(self._unread) < 5:
            self._fill(5)
        if (kind := kinds.get(self._unread[0])) is None:
            raise Fatal("08P01", f"A message of the type {chr(self._unread[0])!r} is not expected here.")
        return _decoded(kind, self._body(1))

    def _body(self, start: int) -> bytearray:
        unread = self._unread
        if len(unread) < start + 4:
            self._fill(start + 4)
        (length,) = _LENGTH.unpack_from(unread, start)
        if length < 4:
            raise Fatal("08P01", "A message is shorter than its own length.")
        if length > self.most:
            raise Fatal("54000", f"A message has {length:,} bytes, and the most is {self.most:,}. Send less at a time.")
        if len(unread) < start + length:
            self._fill(start + length)
        body = unread[start + 4 : start + length]
        del unread[: start + length]
        return body

    def _fill(self, size: int) -> None:
        while len(self._unread) < size:
            if not (data := self._socket.recv(_CHUNK)):
                raise ConnectionResetError
            self._unread += data

    def send(self, message: PGMessage) -> None:
        self.send_bytes(message.to_wire())

    def send_bytes(self, data: bytes) -> None:
        self._unsent += data
        if len(self._unsent) > _CHUNK:
            self.flush()

    def flush(self) -> None:
        data, self._unsent = self._unsent, bytearray()
        self._socket.sendall(data)

    def end_with(self, fatal: Fatal) -> None:
        """Closing with bytes unread would reset the connection, and the client could lose the error."""
        self._socket.settimeout(1)
        self.send(fatal.response())
        self.flush()
        self._socket.shutdown(socket.SHUT_WR)
        deadline = time.monotonic() + 1
        while self._socket.recv(_CHUNK) and time.monotonic() < deadline:
            pass


def _decoded(kind: type[Message], body: bytearray) -> Message:
    try:
        return kind.decode(memoryview(body))
    except (PygwireError, struct.error, ValueError, IndexError):
        raise Fatal("08P01", f"A {kind.__name__} message is malformed, or its text is not UTF-8.") from None
