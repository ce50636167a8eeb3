"""`dpsql load` and `.import`."""

import argparse
import os
import re
from collections.abc import Sequence
from contextlib import suppress

from dpsql.connection import open_session
from dpsql.errors import DPSQLError
from dpsql.files.direct import is_data_file, ledger_path
from dpsql.files.load import Loaded, find_files
from dpsql.files.options import Options
from dpsql.files.tables import load_table, table_name
from dpsql.shell.arguments import Parser
from dpsql.shell.session import Shell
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
        if shell.opened.runner.in_transaction():
            raise DPSQLError(".import commits by itself. COMMIT or ROLLBACK first.")
        _into(shell, [options.file], options.name or options.table, options)


def _add_table_options(parser: Parser) -> None:
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("--append", action="store_true", help="add the rows to the table")
    existing.add_argument("--replace", action="store_true", help="replace the table; what it has spent stays spent")
    add_reading_options(parser)


def add_reading_options(parser: Parser) -> None:
    add = parser.add_argument_group("reading a data file").add_argument
    add("--types", action="append", metavar="NAME=TYPE,…", help="such as age=INTEGER,zip=VARCHAR")
    add("--dates", choices=("dmy", "mdy", "ymd"), help="the order of day, month and year in 01/02/2024")
    add("--decimal", type=_mark, metavar="{point,comma}", help="what marks decimals in 1,234 or 1.234")
    add("--encoding", metavar="NAME", help="default: a byte-order mark, then utf-8, then cp1252")
    add("--delimiter", type=_delimiter, metavar="SIGN", help="default: a comma, semicolon, tab or pipe")
    add("--header", type=_line, metavar="LINE", help="the line that holds the column names; 0 for none")
    add("--null", action="append", metavar="WORD", help="read this as NULL, in place of NA and its like; repeatable")
    add("--sheet", metavar="NAME", help="of a workbook")


def reading_options(options: argparse.Namespace) -> Options:
    types = {}
    for item in (item for text in options.types or () for item in re.split(r",(?![\d\s]*\))", text) if item.strip()):
        if not (pair := re.fullmatch(r"\s*(.*\S)\s*[=:]\s*(.*\S)\s*", item) or re.fullmatch(r"\s*(\S+) +(.+)", item)):
            raise DPSQLError(f"--types cannot read {item!r}. Give pairs, such as --types age=INTEGER,zip=VARCHAR.")
        types[pair[1].strip('"')] = pair[2]
    names = ("encoding", "delimiter", "header", "sheet", "dates", "decimal", "null")
    return Options(**{name: getattr(options, name) for name in names}, types=types)


def _mark(typed: str) -> str:
    if (mark := {".": "point", ",": "comma"}.get(typed, typed)) not in ("point", "comma"):
        raise argparse.ArgumentTypeError("give point or comma")
    return mark


def _delimiter(typed: str) -> str:
    sign = "\t" if typed in ("tab", "\\t") else typed
    if len(sign) != 1 or sign in '"\r\n' or not sign.isascii():
        raise argparse.ArgumentTypeError("give one ASCII character, or tab")
    return sign


def _line(typed: str) -> int:
    if not re.fullmatch("[0-9]{1,6}", typed):
        raise argparse.ArgumentTypeError("give the number of a line, or 0")
    return int(typed)


def _load(options: argparse.Namespace) -> bool:
    if is_data_file(options.database):
        raise DPSQLError(f"{options.database} is a data file. The database comes first: dpsql load clinic.duckdb FILE")
    is_new = not os.path.lexists(options.database)
    with open_session(options.database, False, None) as opened:
        try:
            _into(Shell(opened), options.files, options.table, options)
        except BaseException:
            if is_new and not opened.library.catalog(opened.runner.connection).relations:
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
    give_notes(loaded)
    if library.answering(table):
        report("Notice", f"The releases of {table.label} stay as they were. A new name publishes today's rows.")
    for path in paths:
        if os.path.exists(ledger_path(path)):
            report("Notice", f"{path} has a ledger beside it. What was spent there is not counted for {table.label}.")


def give_notes(loaded: Loaded) -> None:
    for note in loaded.notes:
        report("Notice", note)
