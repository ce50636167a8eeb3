"""An export's releases once more, as the plain tables that the macros of udfs/export.sql read."""

import itertools
import math

import numpy as np
from duckdb import DuckDBPyConnection

from dpsql.axes.axis import Axis
from dpsql.axes.keys import KeyType
from dpsql.histograms.error_tree import Floats
from dpsql.releases.bins import Bins
from dpsql.releases.library import Library
from dpsql.releases.listing import release_row
from dpsql.releases.release import Release
from dpsql.sql.quoting import fold, quote_name

_TABLES = """
CREATE TABLE _dpsql.dp_listed (
    name VARCHAR, table_name VARCHAR, column_name VARCHAR, method VARCHAR, eps DECIMAL(24, 12), bins INTEGER,
    published_at TIMESTAMP, retired BOOLEAN, by_column VARCHAR, unit VARCHAR, max_rows INTEGER,
    number INTEGER, covers VARCHAR, axes INTEGER, shown BOOLEAN
);
CREATE TABLE _dpsql.dp_axis (
    number INTEGER, axis INTEGER, axis_column VARCHAR, stride BIGINT, kind VARCHAR, scale DOUBLE, keys VARCHAR[]
);
CREATE TABLE _dpsql.dp_axis_cell (
    number INTEGER, axis INTEGER, cell INTEGER, lowest DOUBLE, highest DOUBLE, tail BOOLEAN, counted BOOLEAN
);
CREATE TABLE _dpsql.dp_node (
    number INTEGER, level INTEGER, node BIGINT, parent BIGINT, spread DOUBLE, family DOUBLE, rows DOUBLE, home BIGINT
);
CREATE TABLE _dpsql.dp_hidden (number INTEGER, home BIGINT, held DOUBLE, margin DOUBLE, size BIGINT);
"""


def write_plain_tables(library: Library, connection: DuckDBPyConnection) -> None:
    connection.execute(_TABLES)
    numbers = itertools.count(1)
    for record in library.releases.all().values():
        whole = record.kind == "table"
        if whole:  # plain SQL reads its columns one at a time, each as 'release.column'
            _list(connection, release_row(library, record), next(numbers), record.covers, axes=None, shown=True)
        for part in library.parts(record):
            name, number = f"{record.name}.{part.frame.columns[0]}" if whole else record.name, next(numbers)
            if whole and fold(name) in library.releases.all():
                continue
            row = release_row(library, record) | {"name": name}
            _list(connection, row, number, record.covers, len(part.frame.axes), shown=not whole)
            _write_bins(connection, part, name)
            _write_axes(connection, part, number)
            _write_nodes(connection, part, number)
            _write_hidden(connection, part, number)
    connection.unregister("_dp_arrays")


def _list(
    connection: DuckDBPyConnection, row: dict[str, object], number: int, covers: str, axes: int | None, shown: bool
) -> None:
    values = [*row.values(), number, covers, axes, shown]
    connection.execute(f"INSERT INTO _dpsql.dp_listed VALUES ({', '.join('?' * len(values))})", values)


def _write_bins(connection: DuckDBPyConnection, release: Release, name: str) -> None:
    bins = Bins(release)
    connection.register("_dp_arrays", bins.arrays())
    key = "key::VARCHAR" if bins.form.keyed else "NULL::VARCHAR"
    rows = f"SELECT {key} AS _dp_key, bin, lo, hi, count, prefix FROM ({bins.form.select()} FROM _dp_arrays)"
    connection.execute(f"CREATE TABLE _dpsql.{quote_name(f'bins:{name}')} AS {rows}")


def _write_axes(connection: DuckDBPyConnection, release: Release, number: int) -> None:
    frame = release.frame
    for place, (column, axis) in enumerate(zip(frame.columns, frame.axes, strict=True)):
        type_, stride = axis.type, math.prod(frame.shape[place + 1 :])
        scale = {"date": 1 / 86400e6, "timestamp": type_.scale / 1e6}.get(type_.kind, type_.scale)
        keys = list(type_.keys) if isinstance(type_, KeyType) else None
        row = (number, place, column, stride, _kind(axis), scale, keys)
        connection.execute("INSERT INTO _dpsql.dp_axis VALUES (?, ?, ?, ?, ?, ?, ?)", row)
        cells, (lowest, highest) = np.arange(axis.cells), _ends(axis)
        tail = (cells < axis.lead) | (cells >= axis.lead + axis.bins)
        arrays = {
            "cell": cells,
            "lowest": lowest,
            "highest": highest,
            "tail": tail,
            "counted": ~tail | axis.counts_tails,
        }
        connection.register("_dp_arrays", arrays)
        connection.execute(f"INSERT INTO _dpsql.dp_axis_cell SELECT {number}, {place}, * FROM _dp_arrays")


def _kind(axis: Axis) -> str:
    """How a bound's text is read. The macros work in doubles."""
    type_ = axis.type
    if type_.kind == "float":
        return "single" if type_.sql == "FLOAT" else "double"
    if type_.temporal:
        return "zoned" if type_.zoned else "time"
    return "too large" if max(abs(axis.first), abs(axis.last)) > 2**53 else type_.kind


def _ends(axis: Axis) -> tuple[Floats, Floats]:
    """Of each cell, both inclusive. NaN, which DuckDB takes for NULL, stands for those of NULL."""
    type_ = axis.type
    starts = np.concatenate([axis.as_ticks([axis.first] * axis.lead), axis.edges])[: axis.null]
    ends = np.concatenate([axis.edges - 1, axis.as_ticks([axis.last])])[1 - axis.lead :][: axis.null]
    lowest, highest = (type_.float_values(t) if type_.kind == "float" else t.astype(float) for t in (starts, ends))
    endless = type_.temporal or type_.kind == "float"
    lowest[0] = -math.inf if endless else type_.least
    highest[-1] = math.inf if endless else type_.most
    return np.append(lowest, math.nan), np.append(highest, math.nan)


def _write_nodes(connection: DuckDBPyConnection, release: Release, number: int) -> None:
    counts, error = release.histogram.counts.ravel(), release.histogram.error
    for level, (parents, spreads) in enumerate(zip(error.parents, error.spreads, strict=True)):
        arrays = {"node": np.arange(len(parents)), "parent": parents.copy(), "spread": spreads.copy()}
        arrays["family"] = error.family_spreads[level][parents + 1]
        arrays["rows"] = np.zeros(len(parents)) if level else counts.copy()
        arrays["home"] = np.zeros(len(parents), np.intp) if level else release.histogram.hidden.home.copy()
        connection.register("_dp_arrays", arrays)
        connection.execute(f"INSERT INTO _dpsql.dp_node SELECT {number}, {level}, * FROM _dp_arrays")


def _write_hidden(connection: DuckDBPyConnection, release: Release, number: int) -> None:
    hidden = release.histogram.hidden
    arrays = {"home": np.arange(len(hidden.rows)), "held": hidden.rows, "margin": hidden.margins, "size": hidden.sizes}
    connection.register("_dp_arrays", arrays)
    connection.execute(f"INSERT INTO _dpsql.dp_hidden SELECT {number}, * FROM _dp_arrays WHERE home > 0")
