"""Files into a table, whole or not at all.

Types are guessed from the first rows, and every cell is checked as it is loaded. Only if one does not fit is all
of its column surveyed; only a file that DuckDB cannot split is read line by line. DuckDB's messages quote cells, so
none is passed on.
"""

import glob
import itertools
import os
import re
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import duckdb

from dpsql.errors import DPSQLError, did_you_mean
from dpsql.files import forms
from dpsql.files.columns import Ambiguous, Column, choose_columns, forms_for
from dpsql.files.contents import Contents, same_columns
from dpsql.files.formats import read_contents
from dpsql.files.notes import column_notes
from dpsql.files.options import Options
from dpsql.files.survey import Survey, take_survey
from dpsql.progress import run_watched
from dpsql.quoting import fold, quote_name, quote_text

_SAMPLE = 2048  # rows
_MISFIT = "a cell does not fit"


@dataclass(frozen=True)
class Target:
    sql: str
    label: str
    columns: Mapping[str, str] | None = None  # of a table that is appended to
    published: Mapping[str, str] = field(default_factory=dict)  # types to keep, for those columns that are there


@dataclass(frozen=True)
class Loaded:
    form: str
    columns: Mapping[str, str]
    rows: int
    notes: Sequence[str]
    sheet: str | None


def find_files(pattern: str) -> list[Path]:
    pattern = os.path.expanduser(pattern)
    names = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True))
    if not (paths := [Path(name) for name in names if os.path.isfile(name)]):
        raise DPSQLError(f"There is no file {pattern}. Give a file's path, or a pattern such as 'visits/*.csv'.")
    return paths


def load(cursor: duckdb.DuckDBPyConnection, paths: Sequence[Path], target: Target, options: Options) -> Loaded:
    """One statement does the writing, so it needs no transaction of its own."""
    failure = "DuckDB's message is withheld, as it may quote a row. Check the file, and the room on the disk"
    for careful in (False, True):
        try:
            with tempfile.TemporaryDirectory(prefix="dpsql-") as scratch:
                contents = read_contents(cursor, paths, options, Path(scratch), careful)
                return _Loader(cursor, contents, target, options).load()
        except OSError as error:
            raise DPSQLError(
                f"{error.filename or paths[0]} cannot be read: {error.strerror}. Check the path."
            ) from None
        except duckdb.ConstraintException:
            failure = "a row breaks a NOT NULL, CHECK or key constraint of the table. Mend the file"
            break
        except duckdb.Error:
            pass
    raise DPSQLError(f"Nothing was loaded into {target.label}: {failure}.")


class _Loader:
    def __init__(self, cursor: duckdb.DuckDBPyConnection, contents: Contents, target: Target, options: Options) -> None:
        self.contents, self.target, self.options = contents, target, options
        self.query = partial(run_watched, cursor, f"Checking {target.label}")
        self.write = partial(run_watched, cursor, f"Loading {target.label}")
        self.names = _with_names(contents.names)
        wanted = {fold(name): type_ for name, type_ in (target.columns or target.published).items()}
        for name, type_ in options.types.items():
            if fold(name) not in map(fold, self.names):
                hint = did_you_mean(name, self.names) or f" It has: {', '.join(self.names)}."
                raise DPSQLError(f"The file has no column {name!r}, for which a type is declared.{hint}")
            wanted[fold(name)] = _sql_type(cursor, type_)
        self.declared = {i: wanted[fold(name)] for i, name in enumerate(self.names) if fold(name) in wanted}
        self.no_rows = _no_rows(contents.names) if contents.cells else {}

    def load(self) -> Loaded:
        contents = self.contents
        tried: dict[int, Sequence[str]] = {
            i: self._forms(i)
            for i in range(len(self.names))
            if i not in contents.typed or self.declared.get(i, contents.typed[i]) != contents.typed[i]
        }
        sample = f"{contents.sql} LIMIT {_SAMPLE}"
        surveys, (rows, left_out) = self._survey(sample, tried), self._count(sample)
        whole = rows < _SAMPLE
        sampled = set() if whole else set(surveys)  # the columns of which only the first rows are known
        while True:
            try:
                if loaded := self._attempt(surveys, left_out):
                    return loaded
                doubted = self._misfitting(surveys) & sampled if sampled else set()
            except Ambiguous as doubt:
                if not (doubted := {doubt.index} & sampled):
                    raise
            if whole and not doubted:
                break
            if not whole:
                whole, left_out = True, self._count(contents.sql)[1]
            likely = {i: [f for f in tried[i] if 2 * surveys[i].fits.get(f, 0) >= surveys[i].values] for i in doubted}
            surveys |= self._survey(contents.sql, likely)
            sampled -= doubted
        for column in choose_columns(contents, surveys, self.declared, self.options):
            if column.form not in ("kept", "text") and (where := self._first_misfit(column)):
                raise DPSQLError(
                    f"{where} has a cell in the column {self.names[column.index]} that is no {column.type}, so "
                    "nothing was loaded. Mend the cell, or name it with --null"
                    + ("." if self.target.columns else ", or declare another type with --types.")
                )
        raise DPSQLError("The file changed while it was read, so nothing was loaded. Try again.")

    def _forms(self, i: int) -> list[str]:
        possible = forms_for(self.declared[i]) if i in self.declared else forms.FORMS
        if i in self.contents.strings and i not in self.declared:
            possible = (*forms.MOMENTS, "zoned", "time")
        return [form for form in possible if form != "comma" or i not in self.contents.numbers]

    def _survey(self, source: str, tried: Mapping[int, Sequence[str]]) -> dict[int, Survey]:
        return take_survey(self.query, self._rows(source), tried, list(self.declared), self.options)

    def _count(self, source: str) -> tuple[int, list[str]]:
        """How many rows there are, and a note for each kind of line that is no row."""
        tests = "".join(f", bool_or(CASE WHEN {test} THEN true END)" for test in self.no_rows.values())
        rows, *found = self.query(f"SELECT count(*){tests} FROM ({source})")[0]
        return rows, [note for note, there in zip(self.no_rows, found, strict=True) if there]

    def _misfitting(self, surveys: Mapping[int, Survey]) -> set[int]:
        columns = [c for c in choose_columns(self.contents, surveys, self.declared, self.options) if c.form != "kept"]
        tests = ", ".join(f"bool_or({column.misfit_sql()})" for column in columns)
        found = self.query(f"SELECT {tests} FROM ({self._rows(self.contents.sql)})")[0]
        return {column.index for column, fails in zip(columns, found, strict=True) if fails}

    def _rows(self, source: str) -> str:
        return f"FROM ({source}) WHERE ({' OR '.join([*self.no_rows.values(), 'false'])}) IS NOT TRUE"

    def _attempt(self, surveys: Mapping[int, Survey], left_out: Sequence[str]) -> Loaded | None:
        """None if a cell does not fit."""
        contents, target, misfit = self.contents, self.target, f"error('{_MISFIT}')"
        columns = choose_columns(contents, surveys, self.declared, self.options)
        unused = [c for c in columns if not (c.name or c.survey.values or c.survey.words or c.declared)]
        columns = [replace(column, name=self.names[column.index]) for column in columns if column not in unused]
        if target.columns:
            same_columns(list(target.columns), [column.name for column in columns], "The file", target.label)
        skips = (f"WHEN {test} THEN {'false' if note in left_out else misfit} " for note, test in self.no_rows.items())
        rows = f"""SELECT {", ".join(f"{column.sql(misfit)} AS {quote_name(column.name)}" for column in columns)}
            FROM ({contents.sql}) WHERE CASE WHEN false THEN false {"".join(skips)}
            {"".join(f"WHEN {column.sql(misfit)} NOTNULL THEN {misfit} " for column in unused)} ELSE true END"""
        verb = "INSERT INTO {} BY NAME" if target.columns else "CREATE OR REPLACE TABLE {} AS"
        try:
            (count,) = self.write(f"{verb.format(target.sql)} {rows}")[0]
        except duckdb.InvalidInputException as error:
            if _MISFIT in str(error).partition("\n")[0]:
                return None
            raise
        quoted = contents.cells and not contents.sheet
        notes = [*contents.notes, *left_out, *column_notes(columns, quoted, self._first_misfit)]
        return Loaded(contents.form, {column.name: column.type for column in columns}, count, notes, contents.sheet)

    def _first_misfit(self, column: Column) -> str | None:
        cell = f"CAST(c{column.index} AS VARCHAR)"
        found = self.query(f"SELECT {cell} FROM ({self._rows(self.contents.sql)}) WHERE {column.misfit_sql()} LIMIT 1")
        return self.contents.find(column.index, found[0][0]) if found else None


def _no_rows(names: Sequence[str]) -> dict[str, str]:
    """Tests for the lines that are left out, by the note that says so. Most rows fail each at its first column."""
    blank = (f"(c{i} IS NULL OR (c{i} < '!' AND {forms.trimmed(f'c{i}')} = ''))" for i in range(len(names)))
    tests = {"Empty rows are left out.": " AND ".join(blank)}
    if len(named := [i for i, name in enumerate(names) if name][:8]) > 1:
        tests["Lines that repeat the names are left out."] = " AND ".join(
            f"c{i} = {quote_text(names[i])}" for i in named
        )
        tests["Lines of dashes are left out."] = " AND ".join(f"prefix(c{i}, '--')" for i in named)
    return tests


def _with_names(names: Sequence[str]) -> list[str]:
    def free(number: int) -> str:
        tries = (f"column{number}{'_' * n}" for n in itertools.count())
        return next(name for name in tries if name not in map(fold, names))

    return [name or free(number) for number, name in enumerate(names, 1)]


def _sql_type(cursor: duckdb.DuckDBPyConnection, typed: str) -> str:
    with suppress(duckdb.Error):
        if re.fullmatch(r"[\w ]+(\([\d, ]+\))?(\[\])*", typed):
            return str(cursor.sqltype(typed))
    raise DPSQLError(f"{typed!r} is not a type. Try INTEGER, DOUBLE, DECIMAL(9,2), DATE, TIMESTAMP or VARCHAR.")
