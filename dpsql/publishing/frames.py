"""From a call and what its searches found, to the axes that are counted."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal

from dpsql.axes.axis import Axis
from dpsql.axes.choose import ROOM_FOR_SEVERAL, may_heap, room_for, with_found_bounds, with_heaps
from dpsql.axes.heaped import Heaped
from dpsql.axes.uneven import MOST_RUNS, Uneven
from dpsql.errors import DPSQLError
from dpsql.histograms.histogram import Frame
from dpsql.privacy.epsilon import plain
from dpsql.publishing.request import Column, Request
from dpsql.publishing.searches import found_bounds, with_found_keys
from dpsql.store.ledger import Entry

_TABLE_ROOM, _UNEVEN_ROOM = 8192, 512  # default bins of a whole table's column; fewer where each is a branch in SQL


def histogram_frame(request: Request, found: Mapping[str, Entry], most_cells: int = ROOM_FOR_SEVERAL) -> Frame:
    """The default bins of several columns share `most_cells`."""
    axes = [_axis(request, column, found, None) for column in request.columns]
    shapes = [column.shape for column in request.columns] if request.method.name == "auto" else []
    heaping = {place: shape for place, shape in enumerate(shapes) if may_heap(axes[place], shape)}
    open_ = [] if request.alone else [place for place, column in enumerate(request.columns) if not column.sized]
    taken = 2 ** len(heaping) * math.prod(one.bins for place, one in enumerate(axes) if place not in open_)
    # The column that wishes for fewest bins goes first, and what its round width leaves goes to the next.
    for done, place in enumerate(sorted(open_, key=lambda place: axes[place].bins)):
        if (room := room_for(len(open_) - done, most_cells / taken)) < axes[place].bins:
            axes[place] = _axis(request, request.columns[place], found, room)
        taken *= axes[place].bins
    return Frame(tuple(column.name for column in request.columns), tuple(with_heaps(axes, heaping)))


def table_frame(request: Request, found: Mapping[str, Entry]) -> Frame:
    """Without the columns whose bounds or keys were not found."""
    axes = {}
    for column in request.columns:
        with suppress(DPSQLError):
            axes[column.name] = _table_axis(request, column, found)
    if not axes:
        spent = plain(sum((entry.eps for entry in found.values()), Decimal(0)))
        raise DPSQLError(
            f"{request.table.label} has too few rows to find any column's bounds or keys at eps {plain(request.eps)}; "
            f"the searches spent {spent}.\nGive what is publicly known, as in lo=>{{age: 0}}, hi=>{{age: 119}}."
        )
    return Frame(tuple(axes), tuple(axes.values()))


def _table_axis(request: Request, column: Column, found: Mapping[str, Entry]) -> Axis:
    """With an edge wherever an expected query compares the column with a constant."""

    def heaped(room: int) -> Axis:
        axis = _axis(request, column, found, room)
        return with_heaps([axis], {0: column.shape})[0] if axis.ordered and may_heap(axis, column.shape) else axis

    axis = heaped(_TABLE_ROOM)
    cuts = request.expected.cuts(column.name, axis) if request.expected and axis.ordered else set()
    if cuts <= set(axis.edges.tolist()):
        return axis
    axis = heaped(_UNEVEN_ROOM) if isinstance(axis, Heaped) else axis
    starts = {*axis.shown_bins()[1].tolist(), *(cut for cut in cuts if axis.first < cut <= axis.last)}
    uneven = Uneven(axis.type, (*sorted(starts), axis.last + 1))
    if len(uneven.runs) > MOST_RUNS // 4:
        return axis
    return Heaped(axis.type, uneven, axis.first) if isinstance(axis, Heaped) else uneven


def _axis(request: Request, column: Column, found: Mapping[str, Entry], room: int | None) -> Axis:
    if column.known:
        return column.axis(room)
    if column.keyed:
        return with_found_keys(request, column, found[column.name]).axis()
    bounds = found_bounds(request, column, found[column.name])
    return replace(column, shape=with_found_bounds(column.type, column.shape, bounds, room)).axis(room)
