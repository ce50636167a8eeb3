"""The option --attach."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from dpsql.shell.parser import Parser

if TYPE_CHECKING:
    from dpsql.connection import Opened


def add_attach_option(parser: Parser) -> None:
    parser.add_argument(
        "--attach", action="append", default=[], metavar="NAME=URL", help="a Postgres URL, or a Spark master"
    )


def attach_all(opened: "Opened", pairs: Sequence[str]) -> None:
    for name, _, url in (pair.partition("=") for pair in pairs):
        opened.con.attach(name, url)
