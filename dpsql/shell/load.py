"""`dpsql load` and `.import`."""

import argparse
import os
from collections.abc import Sequence
from contextlib import suppress

from dpsql.connection import open_session
from dpsql.errors import DPSQLError
from dpsql.files.load import find_files
from dpsql.files.names import is_data_file, ledger_path, table_name
from dpsql.files.tables import load_table
from dpsql.shell.parser import Parser
from dpsql.shell.reading import add_reading_options, reading_options
from dpsql.shell.shell import Shell
from dpsql.shell.terminal import one_line, report

_DESCRIPTION = "Load CSV, TSV, Parquet, JSON Lines or a workbook, gzipped or not, into a table."


def parser() -> Parser:
    parser = Parser("dpsql load", _DESCRIPTION)
    parser.add_argument("database", metavar="DB", help="a DuckDB database, made if missing")
    parser.add_argument("files", nargs="+", metavar="FILE", help="a path, or a pattern such as 'visits/*.csv'")
    parser.add_argument("--table", metavar="NAME", help="default: the file's name")
    _add_table_options(parser)
    parser.set_defaults(run=_load)
    return parser


def dot_import(shell: Shell, *arguments: str) -> None:
    parser = Parser(".import", _DESCRIPTION)
    parser.add_argument("file", metavar="FILE", help="a path, or a pattern such as visits/*.csv")
    parser.add_argument("name", nargs="?", metavar="TABLE", help="default: the file's name")
    parser.add_argument("--table", help=argparse.SUPPRESS)
    _add_table_options(parser)
    with suppress(SystemExit):  # after --help
        options = parser.parse_intermixed_args(arguments)
        if shell.opened.runner.upkeep.in_transaction():
            raise DPSQLError(".import commits by itself. COMMIT or ROLLBACK first.")
        _into(shell, [options.file], options.name or options.table, options)


def _add_table_options(parser: Parser) -> None:
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--append", action="store_true", help="add the rows to the table")
    existing.add_argument("--replace", action="store_true", help="replace the table; what it has spent stays spent")
    add_reading_options(parser)


def _load(options: argparse.Namespace) -> bool:
    if is_data_file(options.database):
        raise DPSQLError(f"{options.database} is a data file. The database comes first: dpsql load clinic.duckdb FILE")
    is_new = not os.path.lexists(options.database)
    with open_session(options.database, False, None) as opened:
        try:
            _into(Shell(opened), options.files, options.table, options)
        except BaseException:
            if is_new and not opened.catalog().relations:
                with suppress(OSError):
                    os.unlink(options.database)
            raise
    return True


def _into(shell: Shell, patterns: Sequence[str], name: str | None, options: argparse.Namespace) -> None:
    library = shell.opened.library
    paths = list({path.resolve(): path for pattern in patterns for path in find_files(pattern)}.values())
    if name is None and len(paths) > 1:
        raise DPSQLError(f"{len(paths):,} files match, so their table needs a name. Give one with --table.")
    name = table_name(paths[0]) if name is None else name
    table, loaded = load_table(library, paths, name, reading_options(options), options.append, options.replace)
    shell.opened.runner.forget()
    source = paths[0] if len(paths) == 1 else f"{len(paths):,} files"
    protected = library.ledger.protects(table)
    rows = "the rows" if protected else f"{loaded.rows:,} row{'s' * (loaded.rows != 1)}"
    widest = max(map(len, loaded.columns))
    shell.say(f"{'Added' if options.append else 'Loaded'} {rows} of {source} ({loaded.form}) into {table.label}:")
    for column, type_ in loaded.columns.items():
        shell.say(f"  {one_line(column):<{widest}}  {type_}")
    for note in loaded.notes:
        report("Notice", note)
    if library.answering(table):
        report("Notice", f"The releases of {table.label} stay as they were. A new name publishes today's rows.")
    for path in paths:
        if os.path.exists(ledger_path(path)):
            report("Notice", f"{path} has a ledger beside it. What was spent there is not counted for {table.label}.")
