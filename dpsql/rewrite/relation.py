"""The table of pieces, which stands in for the rows under GROUP BY, joins and aggregates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.types import Ticks
from dpsql.histograms.error_tree import Indexes
from dpsql.histograms.pieces import Pieces
from dpsql.histograms.slices import Slices
from dpsql.rewrite.constants import is_reference
from dpsql.rewrite.scope import Scope
from dpsql.rewrite.uses import Use
from dpsql.sql import syntax
from dpsql.sql.quoting import quote_name, words
from dpsql.sql.syntax import Node
from dpsql.statistics.order import clearly_filled

PIECE, WEIGHT, DOUBTFUL = "_dp_piece", "_dp_weight", "_dp_doubtful"
ENDS = ("low", "high")
# With a column and constants, these cannot fail.
_TOTAL_TYPES = ("COLUMN_REF", "CONSTANT", "PARAMETER", "CONJUNCTION")
_TOTAL_CALLS = words("year month day quarter week dayofweek isodow dayname monthname hour floor ceil sign lower upper")


def part_name(part: str, place: int) -> str:
    """The column that has a piece's `cell`, or its `low`, `middle` or `high` value, on one axis."""
    return f"_dp_{part}_{place}"


def is_wide(scope: Scope, place: int) -> bool:
    return not scope.frame.axes[place].single_valued


def pieces_table(scope: Scope, pieces: Pieces, uses: Sequence[Use]) -> Node:
    kept = pieces.possible()
    table = _table(scope, pieces, uses, kept)
    failing = _failing(scope, uses, table)
    if len(failing):
        filled = clearly_filled(pieces.group(failing), np.arange(len(failing)))
        table = _table(scope, pieces, uses, np.setdiff1d(kept, failing[~filled]))
    return table


def _table(scope: Scope, pieces: Pieces, uses: Sequence[Use], kept: Indexes) -> Node:
    arrays: dict[str, NDArray[Any]] = {
        PIECE: kept,
        WEIGHT: pieces.weights[kept],
        DOUBTFUL: pieces.in_empty_tails(kept),
    }
    outputs = [syntax.column(name) for name in arrays]
    coordinates = pieces.coordinates(kept)
    for place, (slices, use, chosen) in enumerate(zip(pieces.slices, uses, coordinates, strict=True)):
        if not use.apart:
            continue
        type_, cell = slices.axis.type, part_name("cell", place)
        arrays[cell] = slices.cell[chosen]
        outputs.append(syntax.column(cell))
        in_tails = any(tail in arrays[cell] for tail in slices.axis.tails)
        for part, ticks in _values(slices, use.every_bin and is_wide(scope, place)).items():
            stored = part_name(part, place)
            arrays[stored] = type_.array(ticks)[chosen]
            sql = f"CASE WHEN {cell} <> {slices.axis.null} THEN {type_.from_array_sql(stored)} END"
            sql = type_.sorting_sql(sql, beyond_keys=in_tails)
            if place in scope.collations:
                sql += f" COLLATE {quote_name(*scope.collations[place].split('.'))}"
            name = scope.frame.columns[place] if part == "value" else stored
            outputs.append({**scope.context.sql(sql), "alias": name})
    source = syntax.table(scope.context.scratch.table(arrays))
    return syntax.subquery(syntax.select(outputs, source), scope.alias)


def _values(slices: Slices, with_ends: bool) -> dict[str, Ticks]:
    """A piece goes by its lowest value; floats that do not start a bin go by their middle."""
    type_, low, high = slices.axis.type, slices.low, slices.high
    if not with_ends:
        return {"value": low}
    middle, value = type_.middle(low, high), low
    if type_.kind == "float":
        value = np.where((low == high) | np.isin(low, slices.axis.shown_bins()[1]), low, middle)
    return {"value": value, "low": low, "middle": middle, "high": high}


def at_part(scope: Scope, expression: Node, columns: Sequence[Node], parts: dict[int, str], usual: str = "") -> Node:
    """An expression with some references read at a part of their pieces: by place, or else `usual`."""
    chosen = set(map(id, columns))

    def moved(node: Node) -> Node | None:
        place = scope.own.get(id(node), -1)
        if id(node) not in chosen or not is_wide(scope, place) or not (part := parts.get(place, usual)):
            return None
        value = scope.column(part_name(part, place))
        # An outer join's USING may take the value from the other table.
        return scope.context.sql("coalesce($value, $own)", value=value, own=node) if scope.outer_join else value

    return syntax.substituted(expression, moved)


def enclosing(scope: Scope, column: Node) -> Node:
    """The largest expression around a reference that depends on one row of the table alone."""
    aggregates, found = scope.context.functions(scope.select).aggregates, column

    def is_foreign(node: Node) -> bool:
        if is_reference(node):
            return not scope.is_own(node)
        return (
            node.get("class") in (None, "SUBQUERY", "WINDOW")
            or node["type"] == "GROUPING_FUNCTION"
            or syntax.name_of(node) in aggregates
            or syntax.name_of(node) in ("unnest", "unlist")
            or (scope.parents.of(node) or {}).get("type") == "TABLE_FUNCTION"
        )

    for above, _, _ in scope.parents.path(column):
        if any(map(is_foreign, syntax.walk(above))):
            break
        found = above
    return found


def _failing(scope: Scope, uses: Sequence[Use], table: Node) -> Indexes:
    """The pieces on which an expression fails, such as ln(x) on a bin of zeros. Most have no rows to fail on."""
    measured = [column for use in uses for column in use.measured]
    columns = [*measured, *(column for use in uses for column in use.opaque)]
    expressions = {id(found): found for column in columns if _may_fail(found := enclosing(scope, column))}
    tests = [
        scope.context.sql("TRY([$x]) IS NOT NULL", x=at_part(scope, expression, measured, {}, "middle"))
        for expression in expressions.values()
    ]
    if (works := syntax.all_of(tests)) is None:
        return np.zeros(0, np.intp)
    listed = scope.context.sql(f"list({PIECE}) FILTER (NOT $works)", works=works)
    return np.array(sorted(scope.context.evaluate([listed], table)[0][0] or ()), np.intp)


def _may_fail(expression: Node) -> bool:
    nodes = list(syntax.walk(expression))
    if any(syntax.name_of(node) == "error" for node in nodes):  # TRY does not take it
        return False
    return not all(node["class"] in _TOTAL_TYPES or syntax.name_of(node) in _TOTAL_CALLS for node in nodes)
