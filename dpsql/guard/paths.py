"""Files that hold a protected table's rows: its database, or the data file that was opened as one."""

import glob
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from duckdb import DuckDBPyConnection

from dpsql.errors import DPSQLError
from dpsql.guard import allowed
from dpsql.guard.mentions import by_tree, first_arguments, possible_tables, texts
from dpsql.sql.catalog import Relation
from dpsql.sql.quoting import quote_name
from dpsql.sql.tokens import Statement


def with_table_for_path(statement: Statement, path: Path, table: str) -> Statement:
    """FROM 'patients.csv' means the table that the file was opened as."""
    tokens = statement.tokens
    return statement.spliced(
        (i, i + 1, quote_name(table))
        for i in statement.table_places()
        if not tokens[i - 1].is_("table")
        and not (statement.starts("copy") and not tokens[i].depth)
        and tokens[i].text[0] in "'\""
        and _same(tokens[i].unquoted, path)
    )


@dataclass(frozen=True)
class OpenedFile:
    """A data file that was opened as a table."""

    path: Path
    table: Relation
    in_ledger: bool  # it stays so after DROP TABLE


@dataclass
class Files:
    """A file is read while a statement is bound, and even an error can quote it. So it is guarded by words."""

    connection: DuckDBPyConnection
    labels: Mapping[str, str]  # by each file's path, a table in it
    has_data_file: bool = False  # which any reader can read, unlike a database

    def refusals(self, statement: Statement) -> Iterator[DPSQLError]:
        for patterns in self._patterns(statement) if self.labels else ():
            if patterns is None:
                yield DPSQLError(
                    "A path that is computed could be that of a protected file, so it is refused.\n"
                    "Give it as a parameter, or as plain text in single quotes."
                )
            for pattern in patterns or ():
                yield from self.refusals_of_path(pattern)

    def refusals_of_path(self, pattern: str) -> Iterator[DPSQLError]:
        """One for each protected file that a reader would find under a path, a glob or a folder."""
        for path in self._found(pattern) if self.labels else ():
            for file, label in self.labels.items():
                inside = os.path.isdir(path) and Path(file).resolve().is_relative_to(Path(path).resolve())
                if inside or _same(path.removesuffix(".wal"), file):
                    yield DPSQLError(
                        f"Reading {pattern} could show the rows of {label}, which is protected, so it is refused.\n"
                        f"Ask for counts on the table {label}."
                    )

    def _found(self, pattern: str) -> Iterator[str]:
        if "://" in pattern and not pattern.startswith("file:"):
            return
        folders, home = self._settings
        local = re.sub(r"^file:(//(localhost)?)?", "", pattern).replace("\\", "/")
        local = home + local[1:] if home and local.startswith("~") else os.path.expanduser(local)
        for folder in ["", *filter(None, folders.split(","))]:
            place = os.path.join(folder, local) or "."
            yield from [place, pattern, *glob.glob(place, recursive=True, include_hidden=True)]

    @cached_property
    def _settings(self) -> tuple[str, ...]:
        sql = "SELECT system.main.current_setting('file_search_path'), system.main.current_setting('home_directory')"
        return self.connection.execute(sql).fetchall()[0]

    def _patterns(self, statement: Statement) -> Iterator[list[str] | None]:
        readers = allowed.TAKE_ANY_FILE | allowed.FILE_READERS if self.has_data_file else allowed.TAKE_ANY_FILE
        for reader in readers & statement.words:
            yield from map(texts, first_arguments(statement, reader))
        yield from ([name] for name in dict.fromkeys(self._table_names(statement)) if "." in name)
        if self.has_data_file:
            yield from _copied_or_attached(statement)

    def _table_names(self, statement: Statement) -> Iterator[str]:
        """The likely places are not all, so the syntax tree is asked about any other name with a dot."""
        tokens = statement.tokens

        def is_call(i: int) -> bool:
            end = statement.name_end(i)
            return tokens[i].kind != "string_const" and end < len(tokens) and tokens[end].is_("(")

        likely = [_name_at(statement, i) for i in statement.table_places()]
        yield from likely
        words = (i for i in possible_tables(statement) if tokens[i].kind not in ("numeric_const", "operator"))
        places = (i for i in words if not is_call(i))
        others = {name for i in places if "." in (name := _name_at(statement, i))}.difference(likely)
        if others and (likely or "from" in statement.words):
            names = by_tree(self.connection, statement)
            yield from map(".".join, [*names.tables, *names.described]) if names.exact else sorted(others)


def _copied_or_attached(statement: Statement) -> Iterator[list[str] | None]:
    tokens = statement.tokens
    copying = set()  # the depths at which a COPY began
    for i, token in enumerate(tokens[:-1]):
        after = tokens[i + 1]
        if token.is_("copy") and (not i or tokens[i - 1].is_("(")):
            copying.add(token.depth)
        elif token.depth in copying and token.is_("from", "to"):
            copying.remove(token.depth)
            if after.kind == "identifier":
                yield [_name_at(statement, i + 1)]
            else:
                yield texts(statement.piece(i + 1, i + 2 + (after.text == "$")))
        elif statement.starts("attach") and after.text[0] in "'\"" and not after.depth:
            yield [after.unquoted]


def _name_at(statement: Statement, first: int) -> str:
    """With its dots, and without its quotes."""
    return ".".join(token.unquoted for token in statement.tokens[first : statement.name_end(first) : 2])


def _same(path: str, other: str | Path) -> bool:
    with suppress(OSError, ValueError):
        return os.path.samefile(path, other)
    return False
