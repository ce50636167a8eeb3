"""`dpsql export`."""

import argparse
from pathlib import Path

from dpsql.connection import open_session
from dpsql.releases.export import export, export_synthetic
from dpsql.shell.parser import Parser, UsageError
from dpsql.shell.terminal import harmless


def parser() -> Parser:
    parser = Parser("dpsql export", "Write releases to a new database that holds no rows.")
    parser.add_argument("database", metavar="DB")
    parser.add_argument("out", metavar="OUT", type=Path, nargs="?")
    parser.add_argument("--synthetic", metavar="OUT.parquet", type=Path, help="save made-up rows of a dp_publish")
    parser.add_argument("--release", action="append", default=[], metavar="NAME", help="only this one; may be repeated")
    add_table_option(parser)
    parser.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")
    parser.set_defaults(run=_export)
    return parser


def add_table_option(parser: Parser) -> None:
    text = "also this unprotected table, with all its rows; may be repeated"
    parser.add_argument("--table", action="append", default=[], metavar="NAME", help=text)


def _export(options: argparse.Namespace) -> bool:
    if (options.out is None) == (options.synthetic is None):
        raise UsageError("Give either OUT, for the releases, or --synthetic OUT.parquet, for made-up rows.")
    if options.synthetic and options.table:
        raise UsageError("--table goes with OUT, not with --synthetic. Leave it out.")
    with open_session(options.database, True, None) as opened:
        if options.synthetic:
            record, rows = export_synthetic(opened.library, options.synthetic, options.release, options.overwrite)
            print(
                harmless(f"{options.synthetic} holds {rows:,} made-up rows that follow {record.name}: {record.terms}")
            )
            return True
        records = export(opened.library, options.out, options.release, options.overwrite, options.table)
    held = f"every row of {', '.join(options.table)}, no other" if options.table else "no rows"
    print(harmless(f"{options.out} holds {held}, and these releases:"))
    for record in records:
        print(harmless(f"  {record.name}: {sum(frame.bins for frame in record.frames):,} bins, {record.terms}"))
    return True
