"""The `dpsql` command."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from dpsql.connection import connect
from dpsql.errors import DPSQLError
from dpsql.releases.export import export
from dpsql.releases.library import Library
from dpsql.shell import compare
from dpsql.shell.demo import run_demo
from dpsql.shell.output import harmless, print_csv, print_json, print_table
from dpsql.shell.session import prompt, report, run_script
from dpsql.store.ledger import plain
from dpsql.textfile import decode, read_text


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # whatever the locale, as for scripts
    given = list(sys.argv[1:] if arguments is None else arguments)
    command = {"export": _export_parser, "compare": compare.parser}.get(given[0]) if given else None
    options = command().parse_args(given[1:]) if command else _parser().parse_args(given)
    try:
        succeeded = options.run(options)
        sys.stdout.flush()
    except DPSQLError as error:
        report("Error", error)
        return 1
    except KeyboardInterrupt:
        report("Stopped", "interrupted")
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes once more as it exits
        return 0
    return 0 if succeeded else 1


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dpsql",
        description="Differentially private histograms in SQL, over DuckDB. `dpsql demo` shows how it works.",
        epilog="dpsql export DB OUT writes the releases to a file with no rows. dpsql compare FILE scores methods.",
        allow_abbrev=False,
    )
    parser.add_argument(
        "file", nargs="?", default=":memory:", metavar="FILE", help="a DuckDB database, made if missing"
    )
    parser.add_argument("-c", dest="scripts", action="append", metavar="SQL", help="run SQL and leave")
    parser.add_argument("-f", dest="scripts", action="append", metavar="SCRIPT", type=Path, help="run a file and leave")
    parser.add_argument("--readonly", action="store_true", help="open the database read-only")
    formats = parser.add_mutually_exclusive_group()
    formats.add_argument("--csv", dest="show", action="store_const", const=print_csv, help="print CSV")
    formats.add_argument("--json", dest="show", action="store_const", const=print_json, help="print JSON")
    parser.set_defaults(show=print_table, run=_run)
    return parser


def _export_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="dpsql export", description="Write releases to a new database that holds no rows.", allow_abbrev=False
    )
    parser.add_argument("database", metavar="DB")
    parser.add_argument("out", metavar="OUT", type=Path)
    parser.add_argument("--release", action="append", default=[], metavar="NAME", help="only this one; may be repeated")
    parser.add_argument("--overwrite", action="store_true", help="replace OUT if it exists")
    parser.set_defaults(run=_export)
    return parser


def _export(options: argparse.Namespace) -> bool:
    with connect(options.database, read_only=True) as con:
        records = export(Library(con.raw), options.out, options.release, options.overwrite)
    print(harmless(f"{options.out} holds no rows, and these releases:"))
    for record in records:
        print(harmless(f"  {record.name}: {record.axis.bins:,} bins, {record.method}, eps {plain(record.eps)}"))
    return True


def _run(options: argparse.Namespace) -> bool:
    demo = options.file == "demo"
    scripts = [read_text(script) if isinstance(script, Path) else script for script in options.scripts or ()]
    if not (scripts or demo or sys.stdin.isatty()):
        scripts = [decode(sys.stdin.buffer.read(), "Standard input")]
    with connect(":memory:" if demo else options.file, options.readonly) as con:
        if demo:
            run_demo(con)
        if not scripts and sys.stdin.isatty():
            prompt(con, options.show)
        return all(run_script(con, script, options.show) for script in scripts)
