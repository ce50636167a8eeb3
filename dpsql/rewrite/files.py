"""Files that hold a protected table's rows: its database, or the data file that was opened as one."""

import glob
import itertools
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import duckdb

from dpsql.catalog import Relation
from dpsql.errors import DPSQLError
from dpsql.quoting import fold, quote_name
from dpsql.releases.library import DataFile, Library
from dpsql.rewrite import allowed
from dpsql.rewrite.tokens import Statement, Token

_BARE_PATH = re.compile(r"[\w.]+")


def with_table_for_path(statement: Statement, file: DataFile | None) -> Statement:
    """FROM 'patients.csv' means the table that the file was opened as."""
    if file is None:
        return statement
    tokens = statement.tokens
    return statement.spliced(
        (i, i + 1, quote_name(file.table.name))
        for i in range(1, len(tokens))
        if tokens[i - 1].is_("from", "join")
        and tokens[i].text[0] in "'\""
        and not (tokens[i - 2].is_("distinct") or (statement.starts("copy") and not tokens[i].depth))
        and _same(_text(tokens[i]), file.path)
    )


class FileGuard:
    def __init__(self, library: Library, connection: duckdb.DuckDBPyConnection, protected: Sequence[Relation]) -> None:
        self._connection = connection
        self._files = {path: r.label for r in protected if not r.remote and (path := r.origin or library.store.path)}
        file = library.file
        self._data = None
        if file and (library.ledger.of(file.table) or any(set(r.places) & set(file.table.places) for r in protected)):
            self._data = file
            self._files[str(file.path)] = file.table.label

    @cached_property
    def _settings(self) -> tuple[str, ...]:
        sql = "SELECT system.main.current_setting('file_search_path'), system.main.current_setting('home_directory')"
        return self._connection.execute(sql).fetchall()[0]

    def check_pattern(self, pattern: str) -> None:
        """Raise if a reader would find such a file under a path, a glob or a folder."""
        if "://" in pattern and not pattern.startswith("file:"):
            return
        folders, home = self._settings
        local = re.sub(r"^file:(//(localhost)?)?", "", pattern).replace("\\", "/")
        local = home + local[1:] if home and local.startswith("~") else os.path.expanduser(local)
        for folder in ["", *filter(None, folders.split(","))]:
            place = os.path.join(folder, local)
            for path in [place, pattern, *glob.glob(place, recursive=True, include_hidden=True)]:
                for file, label in self._files.items():
                    inside = os.path.isdir(path) and Path(file).resolve().is_relative_to(Path(path).resolve())
                    if inside or _same(path.removesuffix(".wal"), file):
                        raise DPSQLError(
                            f"Reading {pattern} could show the rows of {label}, which is protected, so it is refused.\n"
                            f"Ask for counts on the table {label}."
                        )

    def check_statement(self, statement: Statement) -> None:
        """Any reader can read a data file, and even DESCRIBE shows a row of it as names. So this goes by words."""
        for pattern in self._patterns(statement) if self._data else ():
            self.check_pattern(pattern)

    def _patterns(self, statement: Statement) -> Iterator[str]:
        tokens = statement.tokens
        for i, (token, after) in enumerate(itertools.pairwise(tokens)):
            if after.text == "(" and token.word in allowed.FILE_READERS | allowed.TAKE_ANY_FILE:
                yield from _first_argument(statement, i + 1)
            elif token.is_("from", "join", "using", "to", "attach", "describe", "summarize", ",", "(", "pivot"):
                bare = _BARE_PATH.match(statement.sql, after.start) if after.kind == "identifier" else None
                text = bare[0] if bare else _text(after)
                if re.search(r"[^.]\.[a-zA-Z]+$", text):
                    yield text


def _first_argument(statement: Statement, opening: int) -> Iterator[str]:
    tokens = statement.tokens
    for i in range(opening + 1, statement.closing(opening)):
        token = tokens[i]
        if token.text == "," and token.depth == tokens[opening].depth + 1:
            return
        value = statement.parameters.get(fold(token.text)) if tokens[i - 1].text == "$" else None
        if token.text[0] == "'" and tokens[i - 1].is_("(", "[", ","):
            yield _text(token)
        elif isinstance(value, str | Path):
            yield str(value)
        elif not token.is_("[", "]", ",", "$"):
            raise DPSQLError(
                f"{tokens[opening - 1].text}() with a computed path could read the protected file, so it is refused.\n"
                "Give the path as plain text, in single quotes."
            )


def _text(token: Token) -> str:
    quote = token.text[0]
    return token.text[1:-1].replace(quote * 2, quote) if quote in "'\"" else ""


def _same(path: str, other: str | Path) -> bool:
    with suppress(OSError, ValueError):
        return os.path.samefile(path, other)
    return False
