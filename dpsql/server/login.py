"""From a new socket to a client that has proved its password: TLS, then SCRAM-SHA-256."""

import re
import ssl
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from pygwire import messages
from pygwire.constants import StartupRequestCode as Code
from scramp import ScramException, ScramMechanism  # type: ignore[import-untyped]

from dpsql.errors import DPSQLError
from dpsql.server.sqlstate import Fatal
from dpsql.server.terms import PAUSE_SECONDS
from dpsql.server.wire import Wire

_PLAIN, _BOUND = "SCRAM-SHA-256", "SCRAM-SHA-256-PLUS"
_OPENINGS: dict[int, type[messages.PGMessage]] = {
    **dict.fromkeys(range(Code.V3_0, Code.V3_0 + 10), messages.StartupMessage),
    Code.SSL_REQUEST: messages.SSLRequest,
    Code.GSSENC_REQUEST: messages.GSSEncRequest,
    Code.CANCEL_REQUEST: messages.CancelRequest,
}
Verifier = tuple[bytes, bytes, bytes, int]  # salt, stored key, server key and rounds


@dataclass(frozen=True)
class Door:
    verifier: Verifier | None = None
    tls: ssl.SSLContext | None = None
    binding: tuple[str, str] | None = None  # ties a login to this server's certificate

    @staticmethod
    def of(password: str | None, certificate: Path | None, key: Path | None) -> "Door":
        try:
            verifier = ScramMechanism(_PLAIN).make_auth_info(password) if password else None
        except (ScramException, UnicodeError):
            raise DPSQLError("DPSQL_PASSWORD holds a character that SCRAM does not allow. Choose another.") from None
        if certificate is None:
            return Door(verifier)
        tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        try:
            tls.load_cert_chain(certificate, key, password="")
        except OSError as error:
            raise DPSQLError(
                f"{certificate} and {key} cannot be used for TLS: {error.strerror}. "
                "Give a certificate and its own key, as PEM files with no passphrase."
            ) from None
        return Door(verifier, tls, _binding(certificate))

    def greet(self, wire: Wire) -> messages.StartupMessage | messages.CancelRequest:
        """A client may first ask for each kind of encryption, once."""
        for _ in range(3):
            opening = wire.opening(_OPENINGS)
            if isinstance(opening, messages.StartupMessage | messages.CancelRequest):
                return opening
            if isinstance(opening, messages.SSLRequest) and self.tls and not wire.encrypted:
                wire.start_tls(self.tls)
            else:
                wire.send_bytes(b"N")
                wire.flush()
        raise Fatal("08P01", "The startup message did not come.")

    def admit(self, wire: Wire, startup: messages.StartupMessage) -> None:
        if self.tls and not wire.encrypted:
            raise Fatal("28000", "This server takes only TLS. Connect with sslmode=require, or stricter.")
        extensions = [name for name in startup.params if name.startswith("_pq_.")]
        if extensions or startup.protocol_version != Code.V3_0:
            wire.send(messages.NegotiateProtocolVersion(Code.V3_0, extensions))
        if self.verifier:
            try:
                self._scram(wire)
            except (ScramException, ValueError):
                time.sleep(PAUSE_SECONDS)
                raise Fatal("28P01", "password authentication failed. Ask the curator for the password.") from None

    def _scram(self, wire: Wire) -> None:
        offered = [_BOUND, _PLAIN] if self.binding else [_PLAIN]
        wire.send(messages.AuthenticationSASL(offered))
        wire.flush()
        first = wire.receive({ord("p"): messages.SASLInitialResponse})
        if first.mechanism not in offered:
            raise Fatal("28000", f"The password must be sent by {_PLAIN}.")
        server = ScramMechanism(first.mechanism).make_server(lambda _: self.verifier, channel_binding=self.binding)
        flag, identity, bare = first.data.decode().split(",", 2)
        # Postgres clients leave the name empty, which scramp refuses. The proof is still of the text as it came.
        server.set_client_first(f"{flag},{identity},{re.sub('^n=,', 'n=analyst,', bare)}")
        server.client_first_bare = bare
        wire.send(messages.AuthenticationSASLContinue(server.get_server_first().encode()))
        wire.flush()
        server.set_client_final(wire.receive({ord("p"): messages.SASLResponse}).data.decode())
        wire.send(messages.AuthenticationSASLFinal(server.get_server_final().encode()))


def _binding(certificate: Path) -> tuple[str, str] | None:
    """Some kinds of certificate name no hash, and so cannot be bound to."""
    with suppress(ScramException, UnicodeError):
        binding = ("tls-server-end-point", certificate.read_text())
        ScramMechanism(_BOUND).make_server(lambda _: None, channel_binding=binding)
        return binding
    return None
