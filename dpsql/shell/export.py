"""`dpsql export`."""

import argparse
from pathlib import Path

from dpsql.connection import open_session
from dpsql.releases.export import export
from dpsql.shell.parser import Parser
from dpsql.shell.terminal import harmless


def parser() -> Parser:
    parser = Parser("dpsql export", "Write releases to a new database that holds no rows.")
    parser.add_argument("database", metavar="DB")
    parser.add_argument("out", metavar="OUT", type=Path)
    parser.add_argument("--release", action="append", default=[], metavar="NAME", help="only this one; may be repeated")
    parser.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")
    parser.set_defaults(run=_export)
    return parser


def _export(options: argparse.Namespace) -> bool:
    with open_session(options.database, True, None) as opened:
        records = export(opened.library, options.out, options.release, options.overwrite)
    print(harmless(f"{options.out} holds no rows, and these releases:"))
    for record in records:
        print(harmless(f"  {record.name}: {record.frames[0].bins:,} bins, {record.terms}"))
    return True
