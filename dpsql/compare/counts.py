"""The exact counts to compare on: from a file, or from a column that is not protected."""

import re
from pathlib import Path

import numpy as np

from dpsql.connection import connect
from dpsql.errors import DPSQLError
from dpsql.functions.request import Session, find_table, read_request
from dpsql.methods.array import whole_counts
from dpsql.privacy.noise import Counts
from dpsql.quoting import quote_name
from dpsql.releases.library import Library
from dpsql.sources.local import LocalTable
from dpsql.textfile import read_text

_COUNT = re.compile(r"\+?([0-9]{1,18})(?:\.0{1,2})?")


def file_counts(path: Path) -> Counts:
    """One whole number a line. Empty lines are passed over, and so is a heading."""
    counts: list[int] = []
    for number, line in enumerate(read_text(path).split("\n"), 1):
        cell = line.strip().rstrip(",;").strip().strip('"').strip()
        if count := _COUNT.fullmatch(cell):
            counts.append(int(count[1]))
        elif cell and (counts or not cell.lstrip("# ")[:1].isalpha()):
            raise DPSQLError(f"Line {number} of {path} is not a count. Give one whole number a line, in digits only.")
    if not counts:
        raise DPSQLError(f"{path} holds no counts. Give one whole number a line, or name a table and a column.")
    return whole_counts(np.array(counts))


def column_counts(database: Path, table: str, column: str, shape: dict[str, str]) -> Counts:
    """`shape` may hold lo, hi, bins and width. A missing bound is the column's exact one."""
    with connect(database, read_only=True) as con:
        library = Library(con.raw)
        session = Session(library, library.catalog(con.raw), "UTC")
        relation = find_table(session, table)
        if library.ledger.protects(relation):
            raise DPSQLError(
                f"{relation.label} is protected, and compare reads exact counts. Use public or synthetic data like it."
            )
        arguments = {"table": table, "column": column, "eps": "1"}
        request = read_request(session, arguments | shape)
        if request.axis is None:
            name = quote_name(request.column)
            finite = f"isfinite({name})" if request.type.half_open or request.type.temporal else "true"
            extremes = f"SELECT min({name})::VARCHAR, max({name})::VARCHAR FROM {relation.sql} WHERE {finite}"
            lo, hi = con.execute(extremes).fetchall()[0]
            if lo is None:
                raise DPSQLError(f"{relation.label}.{request.column} holds no values. Name another column.")
            request = read_request(session, arguments | {"lo": lo, "hi": hi} | shape)
        axis = request.axis
        assert axis is not None
        return LocalTable(con.raw, relation).count(request.column, axis)[: axis.bins]
