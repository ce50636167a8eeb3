"""`dpsql serve`."""

import argparse
import ipaddress
import os
import socket
import sys
from pathlib import Path
from urllib.parse import quote

from dpsql.errors import DPSQLError
from dpsql.server.terms import Limits
from dpsql.shell.export import add_table_option
from dpsql.shell.parser import Parser, UsageError
from dpsql.shell.terminal import remark


def parser() -> Parser:
    parser = Parser("dpsql serve", "Answer Postgres clients from FILE's releases. The password is in DPSQL_PASSWORD.")
    add = parser.add_argument
    add("file", metavar="FILE")
    add("--host", default="127.0.0.1", help="any other than this machine's own needs a password and TLS")
    add("--port", type=int, default=5433, help="0 takes a free one (default: %(default)s)")
    add("--tls-cert", type=Path, metavar="F", help="a certificate, as PEM; clients must then use TLS")
    add("--tls-key", type=Path, metavar="F", help="its key")
    add("--behind-proxy", action="store_true", help="a proxy provides the password and TLS")
    add_table_option(parser)
    add("--max-connections", type=int, default=Limits.connections, metavar="N", help="default: %(default)s")
    add("--timeout", type=float, default=Limits.seconds, metavar="SECONDS", help="a statement's (default: %(default)s)")
    add("--memory", type=int, default=Limits.megabytes, metavar="MB", help="a client's (default: %(default)s)")
    parser.set_defaults(run=_serve)
    return parser


def _serve(options: argparse.Namespace) -> bool:
    _check(options)
    try:
        from dpsql.server.exports import Exports, private_folder
        from dpsql.server.listener import Listener, on_stop_signals
        from dpsql.server.login import Door
    except ModuleNotFoundError:
        raise DPSQLError("The server needs its extra: pip install '.[server]' in dpsql's folder.") from None
    door = Door.of(os.environ.pop("DPSQL_PASSWORD", None), options.tls_cert, options.tls_key)
    limits = Limits(options.max_connections, options.timeout, options.memory)
    with _listening(options, guarded=bool(door.verifier and door.tls)) as listening, private_folder() as folder:
        on_stop_signals(lambda *_: sys.exit())  # until the listener takes them over
        exports = Exports(options.file, options.table, folder, remark)
        host, port, *_ = listening.getsockname()
        place = f"[{host}]" if ":" in host else host
        url = f"postgresql://analyst@{place}:{port}/{quote(exports.current.stem)}" + "?sslmode=require" * bool(door.tls)

        def ready() -> None:
            print(url, flush=True)
            if not (door.verifier or options.behind_proxy):
                remark("DPSQL_PASSWORD is not set, so anyone on this machine can ask.")

        Listener(listening, exports, door, limits).run(ready)
    return True


def _check(options: argparse.Namespace) -> None:
    if not hasattr(os, "fork"):
        raise DPSQLError("The server needs Linux or macOS. On Windows, run it in WSL.")
    if not os.path.isfile(options.file):
        raise DPSQLError(f"There is no file {options.file}. Name the database that holds the releases.")
    if (options.tls_cert is None) != (options.tls_key is None):
        raise UsageError("TLS needs both --tls-cert and --tls-key.")
    ranges = {"port": (0, 65535), "max_connections": (1, 10_000), "timeout": (0.1, 86400), "memory": (64, 2**20)}
    for name, (least, most) in ranges.items():
        if not least <= getattr(options, name) <= most:
            raise UsageError(f"--{name.replace('_', '-')} must be from {least:,} to {most:,}.")


def _listening(options: argparse.Namespace, guarded: bool) -> socket.socket:
    try:
        (family, _, _, _, address), *_ = socket.getaddrinfo(options.host, options.port, type=socket.SOCK_STREAM)
        if not (ipaddress.ip_address(address[0]).is_loopback or guarded or options.behind_proxy):
            raise DPSQLError(
                f"{options.host} can be reached from other machines, so it needs a password and TLS. Set "
                "DPSQL_PASSWORD and give --tls-cert and --tls-key, or give --behind-proxy if a proxy provides them."
            )
        return socket.create_server(address, family=family, backlog=512)
    except (OSError, UnicodeError) as error:
        raise DPSQLError(
            f"{options.host}:{options.port} cannot be listened on: {error}. Give another --host or --port."
        ) from None
