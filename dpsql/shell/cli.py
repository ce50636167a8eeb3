"""The `dpsql` command."""

import argparse
import importlib
import io
import os
import sys
import threading
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import duckdb

from dpsql import __version__
from dpsql.errors import DPSQLError
from dpsql.files.decoding import decode, read_text
from dpsql.files.names import is_data_file
from dpsql.files.options import Options
from dpsql.shell.attaching import add_attach_option
from dpsql.shell.parser import Parser, UsageError
from dpsql.shell.reading import add_reading_options, reading_options
from dpsql.shell.terminal import report

_COMMANDS = """\
other commands, each with its own --help:
  dpsql demo                   a made-up table, published and counted
  dpsql load DB FILE           load a file into a table
  dpsql publish DB TABLE       publish a whole table, with --eps
  dpsql export DB OUT          write the releases to a file with no rows
  dpsql serve DB               answer Postgres clients, holding no rows
  dpsql plot DB [RELEASE] OUT  draw a release as PNG or SVG
  dpsql compare FILE           score methods on public data"""


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # whatever the locale, as for scripts
    given = list(sys.argv[1:] if arguments is None else arguments)
    try:
        if given[:1] in (["load"], ["publish"], ["export"], ["serve"], ["plot"], ["compare"]):
            options = importlib.import_module(f"dpsql.shell.{given[0]}").parser().parse_args(given[1:])
        else:
            options = _parser().parse_args(given)
        succeeded = options.run(options)
        sys.stdout.flush()
    except (DPSQLError, duckdb.Error) as error:
        report("Error", error)
        return 2 if isinstance(error, UsageError) else 1
    except KeyboardInterrupt:
        report("Stopped", "interrupted")
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes once more as it exits
        return 0
    return 0 if succeeded else 1


def _parser() -> Parser:
    parser = Parser(
        "dpsql",
        "Differentially private histograms in SQL, over DuckDB.",
        usage="dpsql [FILE] [-c SQL] [-f SCRIPT] [--csv | --json] [options]",
        epilog=_COMMANDS,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument(
        "file", nargs="?", default=":memory:", metavar="FILE", help="a DuckDB database, made if missing; or a data file"
    )
    parser.add_argument("-c", dest="scripts", action="append", metavar="SQL", help="run SQL and leave")
    parser.add_argument("-f", dest="scripts", action="append", metavar="SCRIPT", type=Path, help="run a file and leave")
    parser.add_argument("--version", action="version", version=f"dpsql {__version__}")
    parser.add_argument("--readonly", action="store_true", help="open the database read-only")
    add_attach_option(parser)
    formats = parser.add_mutually_exclusive_group()
    formats.add_argument("--csv", dest="mode", action="store_const", const="csv", help="print CSV")
    formats.add_argument("--json", dest="mode", action="store_const", const="json", help="print JSON")
    add_reading_options(parser)
    parser.set_defaults(mode="box", run=_run)
    return parser


def _run(options: argparse.Namespace) -> bool:
    demo, reading = options.file == "demo", reading_options(options)
    if reading != Options() and not is_data_file(options.file):
        raise UsageError(
            f"{options.file} is no data file, so the options for reading one do not apply. Leave them out."
        )
    scripts = [(read_text(one), one) if isinstance(one, Path) else (one, None) for one in options.scripts or ()]
    if not (scripts or demo or sys.stdin.isatty()):
        scripts = [(decode(sys.stdin.buffer.read(), "Standard input"), Path("standard input"))]
    with ExitStack() as early:
        opening = threading.Thread(target=_open_early, args=(options.file, options.readonly, early))
        opening.start()
        from dpsql.connection import open_session
        from dpsql.shell.running import run_scripts

        opening.join()
        opened = open_session(":memory:" if demo else options.file, options.readonly, reading)
    with opened:
        return run_scripts(opened, options, scripts)


def _open_early(path: str, read_only: bool, held: ExitStack) -> None:
    """DuckDB opens a database without Python's lock, so that is done while the rest is imported.

    The session then finds it open, or meets the same error and explains it.
    """
    with suppress(duckdb.Error):
        if path != "demo" and os.path.isfile(path) and not is_data_file(path):
            connection = held.enter_context(duckdb.connect(path, read_only=read_only))
            connection.execute("SELECT 1 FROM system.main.duckdb_views()").fetchall()  # the first listing is slow
