"""The exact counts to compare on: from a file, or from a column that is not protected."""

import re
from decimal import Decimal
from pathlib import Path

import numpy as np

from dpsql.connection import open_session
from dpsql.errors import DPSQLError, notify
from dpsql.files.decoding import read_text
from dpsql.files.missing import looks_missing
from dpsql.files.options import Options
from dpsql.methods.array import whole_counts
from dpsql.privacy.noise import Counts
from dpsql.releases.library import Library
from dpsql.session.attachments import Attachments
from dpsql.session.caller import Caller
from dpsql.session.histogram_call import read_request
from dpsql.sources.counting import Counting
from dpsql.sources.local import LocalTable
from dpsql.sql.catalog import Catalog
from dpsql.sql.quoting import quote_name

_COUNT = re.compile(r"\+?([0-9]{1,18}(?:\.0{1,2})?|[0-9](?:\.[0-9]+)?[eE]\+?[01]?[0-9])")
_HEADING = re.compile(r"(?i)(?!inf)(# )?[^\W\d]\D*")


def file_counts(path: Path) -> Counts:
    """One whole number a line, perhaps under a heading. A gap is an error, as it would shift every later bin."""
    cells = [line.strip().rstrip(",;").strip().strip('"').strip() for line in read_text(path).split("\n")]
    filled = [i for i, cell in enumerate(cells) if cell]
    start = filled[0] + _is_heading(cells[filled[0]]) if filled else 0
    counts = []
    for i in range(start, filled[-1] + 1 if filled else 0):
        if not (_COUNT.fullmatch(cells[i]) and (count := Decimal(cells[i])) == int(count)):
            raise DPSQLError(f"Line {i + 1} of {path} {_fault(cells[i])}.")
        counts.append(int(count))
    if not counts:
        raise DPSQLError(f"{path} holds no counts. Give one whole number a line, or name a table and a column.")
    return whole_counts(np.array(counts))


def _fault(cell: str) -> str:
    if looks_missing(cell):
        return "has no count, and a gap would shift every later bin. Write 0 for an empty bin, or take the line out"
    if re.fullmatch(r"\d.*[,;\t ].*", cell):
        return "has several cells, or marks between thousands. Give one whole number a line, in plain digits"
    return "is not a count. Give one whole number a line, under one line of heading at most"


def _is_heading(cell: str) -> bool:
    return bool(_HEADING.fullmatch(cell)) and not looks_missing(cell)


def column_counts(database: Path, table: str, column: str, shape: dict[str, str]) -> Counts:
    """`shape` may hold lo, hi, bins and width. A missing bound is the column's exact one."""
    with open_session(str(database), True, Options()) as opened:
        con = opened.con
        for note in opened.loaded.notes if opened.loaded else ():
            notify(note)
        library = Library(con.raw)
        caller = Caller(library, Catalog(library.catalog(con.raw).relations, "UTC"), Attachments(library))
        relation = caller.table(table)
        if library.ledger.protects(relation):
            raise DPSQLError(
                f"{relation.label} is protected, and compare reads exact counts. Use public or synthetic data like it."
            )
        arguments = {"table": table, "column": column, "eps": "1"}
        (found,) = read_request(caller, arguments | shape).columns
        if not found.known:
            name = quote_name(found.name)
            finite = f"isfinite({name})" if found.type.half_open or found.type.temporal else "true"
            extremes = f"SELECT min({name})::VARCHAR, max({name})::VARCHAR FROM {relation.sql} WHERE {finite}"
            lo, hi = con.execute(extremes).fetchall()[0]
            if lo is None:
                raise DPSQLError(f"{relation.label}.{found.name} holds no values. Name another column.")
            (found,) = read_request(caller, arguments | {"lo": lo, "hi": hi} | shape).columns
        axis = found.axis()
        return LocalTable(con.raw, relation).count(Counting([(found.name, axis)]))[axis.layout.inside]
