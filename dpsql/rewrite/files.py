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
from dpsql.sql.tokens import Statement, Token


def with_table_for_path(statement: Statement, file: DataFile | None) -> Statement:
    """FROM 'patients.csv' means the table that the file was opened as."""
    if file is None:
        return statement
    tokens = statement.tokens
    return statement.spliced(
        (i, i + 1, quote_name(file.table.name))
        for i in statement.table_places()
        if not tokens[i - 1].is_("table")
        and not (statement.starts("copy") and not tokens[i].depth)
        and tokens[i].text[0] in "'\""
        and _same(_text(tokens[i]), file.path)
    )


class FileGuard:
    def __init__(self, library: Library, connection: duckdb.DuckDBPyConnection, protected: Sequence[Relation]) -> None:
        self._connection = connection
        self._files = {path: r.label for r in protected if not r.remote and (path := r.origin or library.store.path)}
        file = library.file
        self.guards_data = False
        if file and (library.ledger.of(file.table) or any(set(r.places) & set(file.table.places) for r in protected)):
            self.guards_data = True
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
            place = os.path.join(folder, local) or "."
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
        for pattern in self._patterns(statement) if self.guards_data else ():
            self.check_pattern(pattern)

    def _patterns(self, statement: Statement) -> Iterator[str]:
        tokens = statement.tokens
        for i, (token, after) in enumerate(itertools.pairwise(tokens)):
            if after.text == "(" and token.word in allowed.FILE_READERS | allowed.TAKE_ANY_FILE | {"query"}:
                ends = (
                    j for j in range(i + 2, len(tokens)) if tokens[j].text == "," and tokens[j].depth == after.depth + 1
                )
                for text in _texts(statement, i + 2, min(next(ends, len(tokens)), statement.closing(i + 1))):
                    yield from self._patterns(Statement(text, {})) if token.word == "query" else [text]
            elif (
                statement.starts("copy") and not token.depth and token.is_("from", "to") and after.kind != "identifier"
            ):
                yield from _texts(statement, i + 1, i + 2 + (after.text == "$"))
            elif statement.starts("attach", "copy") and after.text[0] in "'\"" and not after.depth:
                yield _text(after)
        for i in statement.table_places():
            end = statement.name_end(i)
            if "." in (name := ".".join(map(_text, tokens[i:end:2]))):
                yield name


def _texts(statement: Statement, first: int, end: int) -> Iterator[str]:
    """The texts that some tokens give: plain strings, parameters, or a list of them."""
    tokens = statement.tokens
    for before, token in itertools.pairwise(tokens[first - 1 : end]):
        value = statement.parameters.get(fold(token.text)) if before.text == "$" else None
        values = value if isinstance(value, list | tuple) else [value]
        if token.text[0] == "'" and before.is_("(", "[", ",", "from", "to"):
            yield _text(token)
        elif all(isinstance(item, str | Path) for item in values):
            yield from map(str, values)
        elif not token.is_("[", "]", ",", "$"):
            raise DPSQLError(
                "A path that is computed could be that of the protected file, so it is refused.\n"
                "Give it as a parameter, or as plain text in single quotes."
            )


def _text(token: Token) -> str:
    quote = token.text[0]
    if quote in "'\"":
        return token.text[1:-1].replace(quote * 2, quote)
    return token.word if token.kind == "string_const" else token.text


def _same(path: str, other: str | Path) -> bool:
    with suppress(OSError, ValueError):
        return os.path.samefile(path, other)
    return False
