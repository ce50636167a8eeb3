"""The table of pieces, which stands in for the rows under GROUP BY, joins and aggregates."""

from collections.abc import Sequence, Set

import numpy as np

from dpsql.axes.types import Ticks
from dpsql.histograms.error_tree import Indexes
from dpsql.histograms.pieces import Pieces
from dpsql.histograms.slices import Slices
from dpsql.rewrite.constants import is_reference
from dpsql.rewrite.scope import Scope
from dpsql.rewrite.uses import Use
from dpsql.sql import syntax
from dpsql.sql.quoting import quote_name, words
from dpsql.sql.scratch import Arrays
from dpsql.sql.syntax import Node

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


def pieces_table(scope: Scope, uses: Sequence[Use], path: list[str], in_tails: Set[int]) -> Node:
    """Over a table of `pieces_arrays`. On the axes at `in_tails`, an ENUM needs a label for what is not a key."""
    outputs = [syntax.column(name) for name in (PIECE, WEIGHT, DOUBTFUL)]
    for place, use in enumerate(uses):
        outputs += axis_outputs(scope, place, use, place in in_tails) if use.apart else ()
    return syntax.subquery(syntax.select(outputs, syntax.table(path)), scope.alias)


def pieces_arrays(pieces: Pieces, uses: Sequence[Use], kept: Indexes) -> Arrays:
    arrays = {PIECE: kept, WEIGHT: pieces.weights[kept], DOUBTFUL: pieces.in_empty_tails(kept)}
    for place, (slices, use, chosen) in enumerate(zip(pieces.slices, uses, pieces.coordinates(kept), strict=True)):
        if use.apart:
            arrays |= {name: array[chosen] for name, array in axis_arrays(slices, place, use).items()}
    return arrays


def axis_outputs(scope: Scope, place: int, use: Use, in_tails: bool) -> list[Node]:
    """The columns that one axis gives, from its `axis_arrays`."""
    axis, cell = scope.frame.axes[place], part_name("cell", place)
    outputs = [syntax.column(cell)]
    for part in ("value", *ENDS, "middle") if use.every_bin and is_wide(scope, place) else ("value",):
        stored = part_name(part, place)
        sql = f"CASE WHEN {cell} <> {axis.null} THEN {axis.type.from_array_sql(stored)} END"
        sql = axis.type.sorting_sql(sql, beyond_keys=in_tails)
        if place in scope.collations:
            sql += f" COLLATE {quote_name(*scope.collations[place].split('.'))}"
        outputs.append({**scope.context.sql(sql), "alias": scope.frame.columns[place] if part == "value" else stored})
    return outputs


def axis_arrays(slices: Slices, place: int, use: Use) -> Arrays:
    """With an item for each slice."""
    parts = _values(slices, with_ends=use.every_bin and not slices.axis.single_valued)
    values = {part_name(part, place): slices.axis.type.array(ticks) for part, ticks in parts.items()}
    return {part_name("cell", place): slices.cell, **values}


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


def failing_pieces(scope: Scope, uses: Sequence[Use]) -> Node | None:
    """An aggregate for the pieces on which an expression fails, such as ln(x) on a bin of zeros; None if none can."""
    measured = [column for use in uses for column in use.measured]
    columns = [*measured, *(column for use in uses for column in use.opaque)]
    expressions = {id(found): found for column in columns if _may_fail(found := enclosing(scope, column))}
    tests = [
        scope.context.sql("TRY([$x]) IS NOT NULL", x=at_part(scope, expression, measured, {}, "middle"))
        for expression in expressions.values()
    ]
    works = syntax.all_of(tests)
    return works and scope.context.sql(f"list({PIECE}) FILTER (NOT $works)", works=works)


def _may_fail(expression: Node) -> bool:
    nodes = list(syntax.walk(expression))
    if any(syntax.name_of(node) == "error" for node in nodes):  # TRY does not take it
        return False
    return not all(node["class"] in _TOTAL_TYPES or syntax.name_of(node) in _TOTAL_CALLS for node in nodes)
