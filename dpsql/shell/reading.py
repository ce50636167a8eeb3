"""The options that say how to read a data file."""

import argparse
import re
from datetime import date

from dpsql.errors import DPSQLError
from dpsql.files.options import Options
from dpsql.shell.parser import Parser


def add_reading_options(parser: Parser) -> None:
    add = parser.add_argument_group("reading a data file").add_argument
    add("--types", action="append", metavar="NAME=TYPE,…", help="such as age=INTEGER,zip=VARCHAR")
    add("--dates", choices=("dmy", "mdy", "ymd"), help="the order of day, month and year in 01/02/2024")
    add("--epoch", type=_day, metavar="DATE", help="day 0 of date serials such as 45376; Excel's is 1899-12-30")
    add("--decimal", type=_mark, metavar="{point,comma}", help="what marks decimals in 1,234 or 1.234")
    add("--encoding", metavar="NAME", help="default: a byte-order mark, then utf-8, then cp1252")
    add("--delimiter", type=_delimiter, metavar="SIGN", help="default: a comma, semicolon, tab or pipe")
    add("--no-quotes", action="store_true", default=None, help='read " as a character like any other')
    add("--header", type=_line, metavar="LINE", help="the line that holds the column names; 0 for none")
    add("--first-row", type=_line, metavar="LINE", help="the line where the rows start, below any units")
    add("--null", action="append", metavar="WORD", help="read this as NULL, in place of NA and its like; repeatable")
    add("--sheet", metavar="NAME", help="of a workbook")


def reading_options(options: argparse.Namespace) -> Options:
    types = {}
    for item in (item for text in options.types or () for item in re.split(r",(?![\d\s]*\))", text) if item.strip()):
        if not (pair := re.fullmatch(r"\s*(.*\S)\s*[=:]\s*(.*\S)\s*", item) or re.fullmatch(r"\s*(\S+) +(.+)", item)):
            raise DPSQLError(f"--types cannot read {item!r}. Give pairs, such as --types age=INTEGER,zip=VARCHAR.")
        types[pair[1].strip('"')] = pair[2]
    names = ("encoding", "delimiter", "no_quotes", "header", "first_row", "sheet", "dates", "epoch", "decimal", "null")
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


def _day(typed: str) -> str:
    try:
        return date.fromisoformat(typed).isoformat()
    except ValueError:
        raise argparse.ArgumentTypeError("give a date, such as 1899-12-30") from None


def _line(typed: str) -> int:
    if not re.fullmatch("[0-9]{1,6}", typed):
        raise argparse.ArgumentTypeError("give the number of a line, or 0")
    return int(typed)
