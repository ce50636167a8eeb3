"""Cutting what a person typed into statements and dot commands."""

import re
from collections.abc import Iterator

import duckdb

from dpsql.sql.tokens import statements_in

_DOT_LINE = re.compile(r"(?m)^[ \t]*(\.[A-Za-z].*)$")


def pieces(script: str) -> Iterator[str]:
    """A line that starts with a dot is a command, unless a statement is under way."""
    done = 0
    for line in _DOT_LINE.finditer(script):
        if is_complete(before := script[done : line.start()]):
            yield from statements_in(before)
            yield line[1]
            done = line.end()
    yield from statements_in(script[done:])


def is_complete(sql: str) -> bool:
    data = sql.encode()
    marks = duckdb.tokenize(sql)
    if marks and marks[-1][1].name == "comment":
        last = data[marks[-1][0] :].rstrip()
        if last.startswith(b"/*") and not last.endswith(b"*/"):
            return False
    starts = [start for start, kind in marks if kind.name != "comment"]
    return data.startswith(b";", starts[-1]) if starts else True
