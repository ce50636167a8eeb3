"""The `dpsql` command."""

import argparse
import importlib
import io
import os
import sys
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import duckdb

from dpsql import __version__
from dpsql.connection import open_session
from dpsql.errors import DPSQLError
from dpsql.files.decoding import decode, read_text
from dpsql.files.names import is_data_file
from dpsql.files.options import Options
from dpsql.shell.attaching import add_attach_option, attach_all
from dpsql.shell.dots import Quit, run_script
from dpsql.shell.parser import Parser, UsageError
from dpsql.shell.reading import add_reading_options, reading_options
from dpsql.shell.shell import Shell
from dpsql.shell.terminal import remark, report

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
    # DuckDB opens the file without Python's lock, so what the first answer needs is imported meanwhile.
    wanted = ["tabulate"] * (options.mode == "box")
    importing = threading.Thread(target=lambda: list(map(importlib.import_module, wanted)))
    importing.start()
    with open_session(":memory:" if demo else options.file, options.readonly, reading) as opened, suppress(Quit):
        importing.join()
        shell, file, loaded = Shell(opened, options.mode), opened.library.file, opened.loaded
        if file and loaded:
            columns = ", ".join(f"{name} {type_}" for name, type_ in list(loaded.columns.items())[:30])
            columns += ", … (.schema has the rest)" * (len(loaded.columns) > 30)
            remark(f"{options.file} ({loaded.form}) is the table {file.table.name}: {columns}")
            for note in loaded.notes:
                report("Notice", note)
        attach_all(opened, options.attach)
        if demo:
            from dpsql.shell.demo import run_demo

            run_demo(shell)
        if not scripts and sys.stdin.isatty():
            from dpsql.shell.prompt import prompt  # only a person pays for the import

            prompt(shell)
        return all(run_script(shell, *script) for script in scripts)
    return True
