"""Files into a table, whole or not at all.

Types are guessed from the first and last rows, and every cell is checked as it is loaded. One that does not fit joins
the evidence, and loading starts again. Only a file that DuckDB cannot split is read line by line. DuckDB's messages
quote cells, so none is passed on.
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
from dpsql.files import cells, forms
from dpsql.files.columns import Column
from dpsql.files.contents import Contents, same_columns
from dpsql.files.evidence import Evidence, all_blank
from dpsql.files.formats import read_contents
from dpsql.files.notes import column_notes
from dpsql.files.options import Options
from dpsql.progress import run_watched
from dpsql.sql.quoting import fold, quote_name

_MISFIT = re.compile(r"[\w ]+: misfit (cell|line|unnamed) (\d+) ([0-9A-F]*)")


@dataclass(frozen=True)
class Target:
    sql: str  # with its database and schema
    label: str
    columns: Mapping[str, str] | None = None  # of a table that is appended to
    published: Mapping[str, str] = field(default_factory=dict)  # types to keep, for those columns that are there
    ids: frozenset[str] = frozenset()  # folded names of text columns in which 7.0 is 7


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
    """One statement does the writing, so it needs no transaction of its own. `cursor` is an `own_cursor`."""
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
        except (duckdb.Error, UnicodeError):
            pass
    raise DPSQLError(f"Nothing was loaded into {target.label}: {failure}.")


class _Misfit(Exception):
    """What stopped an attempt: a cell of a column, a kind of line that is no row, or a value in an unnamed column."""

    def __init__(self, kind: str, index: int, cell: str) -> None:
        super().__init__()
        self.kind, self.index, self.cell = kind, index, cell

    @staticmethod
    def sql(kind: str, index: object, cell: str = "''") -> str:
        return f"error(concat('misfit {kind} ', {index}, ' ', hex({cell})))"


class _Loader:
    def __init__(self, cursor: duckdb.DuckDBPyConnection, contents: Contents, target: Target, options: Options) -> None:
        self.contents, self.target, self.options = contents, target, options
        self.write = partial(run_watched, cursor, f"Loading {target.label}")
        self.names = _with_names(contents.names)
        wanted = {fold(name): type_ for name, type_ in (target.columns or target.published).items()}
        present = set(map(fold, self.names))
        for name, type_ in options.types.items():
            if fold(name) not in present:
                hint = did_you_mean(name, self.names) or f" It has: {', '.join(self.names)}."
                raise DPSQLError(f"The file has no column {name!r}, for which a type is declared.{hint}")
            wanted[fold(name)] = _sql_type(cursor, type_)
        declared = {i: wanted[fold(name)] for i, name in enumerate(self.names) if fold(name) in wanted}
        self.evidence = Evidence(partial(run_watched, cursor, f"Checking {target.label}"), contents, declared, options)

    def load(self) -> Loaded:
        """The first misfit may well be the only one. After a second, one pass looks for those of every column."""
        evidence = self.evidence
        while True:
            columns = evidence.columns()
            try:
                return self._attempt(columns)
            except _Misfit as misfit:
                if misfit.kind == "line":
                    evidence.left_out.append(list(evidence.no_rows)[misfit.index])
                    continue
                found = [(misfit.index, misfit.cell)] if misfit.kind == "cell" else []
                if not found or any(evidence.misfits.values()):
                    found = evidence.find_misfits(columns)
                if not evidence.learn(found):
                    raise self._refusal(columns[misfit.index]) from None

    def _attempt(self, columns: Sequence[Column]) -> Loaded:
        contents, target = self.contents, self.target
        unused = {c.index for c in columns if not (c.name or c.survey.values or c.survey.words or c.declared)}
        columns = [replace(column, name=self.names[column.index]) for column in columns if column.index not in unused]
        if target.columns:
            same_columns(list(target.columns), [column.name for column in columns], "The file", target.label)
        values = cells.select_each(self._rows(sorted(unused)), columns, self._value)
        named = ", ".join(f"c{column.index} AS {quote_name(column.name)}" for column in columns)
        verb = "INSERT INTO {} BY NAME" if target.columns else "CREATE OR REPLACE TABLE {} AS"
        notes = [*contents.notes, *self.evidence.left_out]
        try:
            (count,) = self.write(f"{verb.format(target.sql)} SELECT {named} FROM ({values})")[0]
        except duckdb.InvalidInputException as error:
            if found := _MISFIT.match(str(error)):
                raise _Misfit(found[1], int(found[2]), bytes.fromhex(found[3]).decode()) from None
            raise
        notes += column_notes(columns, contents)
        return Loaded(contents.form, {column.name: column.type for column in columns}, count, notes, contents.sheet)

    def _value(self, column: Column, cell: str, index: str) -> str:
        value = cells.value(column, cell, _Misfit.sql("cell", index, cell))
        if column.form == "text" and fold(column.name) in self.target.ids:
            return rf"regexp_replace({value}, '^(-?\d+)[.,]0+$', '\1')"
        return value

    def _rows(self, unused: Sequence[int]) -> str:
        """Without the lines that are known to be no rows."""
        cases = ["WHEN false THEN false"]
        for kind, (note, test) in enumerate(self.evidence.no_rows.items()):
            cases.append(f"WHEN {test} THEN {'false' if note in self.evidence.left_out else _Misfit.sql('line', kind)}")
        if unused:
            cases.append(f"WHEN NOT {all_blank(unused)} THEN {_Misfit.sql('unnamed', unused[0])}")
        return f"FROM ({self.contents.sql}) WHERE CASE {' '.join(cases)} ELSE true END"

    def _refusal(self, column: Column) -> DPSQLError:
        if (cell := self.evidence.first_misfit(column)) is None:
            return DPSQLError("The file changed while it was read, so nothing was loaded. Try again.")
        advice = "Mend the cell, or name it with --null"
        if column.form in forms.MOMENTS and not self.options.epoch and re.fullmatch(forms.SERIAL, cell.strip()):
            advice = f"If the column holds date serials, give {forms.EPOCHS}"
        elif not self.target.columns:
            advice += ", or declare another type with --types"
        return DPSQLError(
            f"{self.contents.find(column.index, cell)} has a cell in the column {self.names[column.index]} that is no "
            f"{column.type}, so nothing was loaded. {advice}."
        )


def _with_names(names: Sequence[str]) -> list[str]:
    taken = set(map(fold, names))

    def free(number: int) -> str:
        tries = (f"column{number}{'_' * n}" for n in itertools.count())
        return next(name for name in tries if name not in taken)

    return [name or free(number) for number, name in enumerate(names, 1)]


def _sql_type(cursor: duckdb.DuckDBPyConnection, typed: str) -> str:
    with suppress(duckdb.Error):
        if re.fullmatch(r"[\w ]+(\([\d, ]+\))?(\[\])*", typed):
            return str(cursor.sqltype(typed))
    raise DPSQLError(f"{typed!r} is not a type. Try INTEGER, DOUBLE, DECIMAL(9,2), DATE, TIMESTAMP or VARCHAR.")
