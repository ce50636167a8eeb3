"""Files as one DuckDB relation, before its text is given types."""

import csv
import glob
import os
import shutil
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dpsql.errors import DPSQLError
from dpsql.files.decoding import is_gzipped, open_text
from dpsql.files.limits import LONGEST_LINE
from dpsql.files.sheets import Sheet
from dpsql.progress import progress
from dpsql.sql.quoting import fold, quote_text

_TAIL = 2**14  # bytes


@dataclass(frozen=True)
class Contents:
    sql: str  # its columns are c0, c1, …
    names: list[str]
    form: str  # for a person
    find: Callable[[int, str], str]  # the line and file where a column holds a text
    typed: dict[int, str] = field(default_factory=dict)  # the columns that are not text, or that the file says are
    strings: frozenset[int] = frozenset()  # JSON strings: dates perhaps, but not numbers
    cells: bool = False  # of a sheet, where a row may be empty and a column unused
    numbers: frozenset[int] = frozenset()  # the file knows them for numbers, so a point marks decimals
    delimiters: frozenset[str | None] = frozenset()  # between several columns
    notes: Sequence[str] = ()
    sheet: str | None = None
    last_rows: str | None = None  # like `sql`, where they are quick to get


def path_sql(*paths: Path) -> str:
    """For DuckDB's readers, which take every path for a pattern."""
    return f"[{', '.join(quote_text(glob.escape(os.path.abspath(path))) for path in paths)}]"


def same_columns(first: Sequence[str], other: Sequence[str], what: object, than: object) -> list[int]:
    """Where each of `first` stands in `other`."""
    places = {fold(name): i for i, name in enumerate(other)}
    if missing := [name for name in first if fold(name) not in places]:
        raise DPSQLError(f"{what} lacks the column {missing[0]}, which {than} has. Give both the same columns.")
    wanted = set(map(fold, first))
    if extra := [name for name in other if fold(name) not in wanted]:
        raise DPSQLError(f"{what} has the column {extra[0]}, which {than} lacks. Give both the same columns.")
    return [places[fold(name)] for name in first]


def sheet_contents(sheets: Sequence[Sheet], scratch: Path) -> Contents:
    """DuckDB reads plain files where they are. The others are first written out plainly, in `scratch`."""
    names = _numbered(sheets[0])
    orders = [same_columns(names, _numbered(sheet), sheet.path, sheets[0].path) for sheet in sheets]
    groups: dict[tuple[str, tuple[int, ...], bool], list[Path]] = defaultdict(list)
    for i, (sheet, order) in enumerate(zip(sheets, orders, strict=True)):
        path = sheet.path if sheet.plain else (_copy if sheet.regular else _stage)(sheet, scratch / f"{i}.csv")
        delimiter = (sheet.regular and sheet.delimiter) or ","
        groups[delimiter, tuple(order), is_gzipped(path)].append(path)

    def find(column: int, text: str) -> str:
        for sheet, order in zip(sheets, orders, strict=True):
            if line := sheet.line_of(order[column], text.strip()):
                return f"Line {line:,} of {sheet.path}"
        return f"A line of {sheets[0].path}"

    titled = (s for s in sheets if s.header.titled)
    notes = [f"The names are on line {s.header.line} of {s.path}; the text above them is left out." for s in titled]
    for sheet in (sheet for sheet in sheets if sheet.header.skips):
        notes.append(
            f"The rows start on line {sheet.header.first_row} of {sheet.path}; what stands between the names and them, "
            "such as units, is left out. --first-row sets the line."
        )
    if any(sheet.encoding == "cp1252" for sheet in sheets):
        notes.append("The text is read as cp1252. If letters look wrong, name their code page with --encoding.")
    return Contents(
        " UNION ALL ".join(_read_csv(paths, *how) for how, paths in groups.items()),
        sheets[0].header.names,
        "; ".join(dict.fromkeys(sheet.form for sheet in sheets)),
        find,
        cells=True,
        sheet=sheets[0].name,
        numbers=frozenset(
            i for s, order in zip(sheets, orders, strict=True) for i, at in enumerate(order) if at in s.numbers
        ),
        delimiters=frozenset(sheet.delimiter for sheet in sheets if len(names) > 1),
        notes=notes,
        last_rows=_last_rows(path, delimiter, orders[-1], scratch / "last.csv"),
    )


def _numbered(sheet: Sheet) -> list[str]:
    return [name or f"number {i}" for i, name in enumerate(sheet.header.names, 1)]


def _copy(sheet: Sheet, path: Path) -> Path:
    """As UTF-8, from the first row on."""
    assert sheet.encoding and sheet.delimiter
    with open_text(sheet.path, sheet.encoding) as text, path.open("w", encoding="utf-8", newline="") as file:
        for _ in range(sheet.header.first_row - 1):
            text.readline()
        file.write(sheet.delimiter.join('""' for _ in sheet.header.names) + "\n")
        shutil.copyfileobj(text, file, 2**20)
    return path


def _stage(sheet: Sheet, path: Path) -> Path:
    size = sheet.path.stat().st_size
    with path.open("w", encoding="utf-8", newline="") as file, progress(f"Reading {sheet.path.name}") as report:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(range(len(sheet.header.names)))
        for line, cells in sheet.rows():
            writer.writerow(cells)
            if not line % 2**16:
                report(min(file.tell() / size, 1))
    return path


def _last_rows(path: Path, delimiter: str, order: Sequence[int], copy: Path) -> str | None:
    """Totals and empty rows stand at a file's end, and to meet them only there would mean loading it twice."""
    if is_gzipped(path) or path.stat().st_size < 64 * _TAIL:
        return None
    with path.open("rb") as file:
        file.seek(-_TAIL, os.SEEK_END)
        lines = file.read().splitlines()[1:]
    if not lines or any(line.count(b'"') % 2 for line in lines):  # a cell may span lines
        return None
    copy.write_bytes(b"\n".join([delimiter.join('""' for _ in order).encode(), *lines, b""]))
    return _read_csv([copy], delimiter, order, False)


def _read_csv(paths: Sequence[Path], delimiter: str, order: Sequence[int], gzipped: bool) -> str:
    columns = ", ".join(f"f{i}: 'VARCHAR'" for i in range(len(order)))
    return f"""SELECT {", ".join(f"f{place} AS c{i}" for i, place in enumerate(order))} FROM read_csv(
        {path_sql(*paths)}, auto_detect=false, header=true, columns={{{columns}}}, delim={quote_text(delimiter)},
        quote='"', escape='"', strict_mode=true, hive_partitioning=false, compression='{"gzip" if gzipped else "none"}',
        max_line_size={LONGEST_LINE}, buffer_size={LONGEST_LINE})"""
