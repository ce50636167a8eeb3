"""Cutting what a person typed into statements and dot commands."""

import re
from collections.abc import Iterator

import duckdb

_DOT_LINE = re.compile(r"(?m)^[ \t]*(\.[A-Za-z].*)$")


def pieces(script: str) -> Iterator[str]:
    """A line that starts with a dot is a command, unless a statement is under way."""
    done = 0
    for line in _DOT_LINE.finditer(script):
        if is_complete(before := script[done : line.start()]):
            yield from _statements(before)
            yield line[1]
            done = line.end()
    yield from _statements(script[done:])


def is_complete(sql: str) -> bool:
    data = sql.encode()
    marks = duckdb.tokenize(sql)
    if marks and marks[-1][1].name == "comment":
        last = data[marks[-1][0] :].rstrip()
        if last.startswith(b"/*") and not last.endswith(b"*/"):
            return False
    starts = [start for start, kind in marks if kind.name != "comment"]
    return data.startswith(b";", starts[-1]) if starts else True


def _statements(sql: str) -> Iterator[str]:
    data, first = sql.encode(), None
    for start, kind in duckdb.tokenize(sql):
        if data.startswith(b";", start):
            if first is not None:
                yield data[first:start].decode()
            first = None
        elif first is None and kind.name != "comment":
            first = start
    if first is not None:
        yield data[first:].decode()
