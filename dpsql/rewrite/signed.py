"""Sums of grouped counts. Rounding each group and leaving out the empty ones would bias such a sum upward."""

from collections.abc import Sequence

from sqlglot import exp

from dpsql.quoting import fold
from dpsql.rewrite.aggregates import Aggregate, function_name
from dpsql.rewrite.parsing import only
from dpsql.rewrite.scope import own_nodes

BIAS = (
    "This query adds up grouped counts, each rounded and with empty groups left out, which biases the sum upward. "
    "Count the whole range in one go instead."
)


def window_sums(select: exp.Select, counts: Sequence[Aggregate]) -> list[tuple[exp.Window, Aggregate]]:
    """Each window of the SELECT with the count that it sums; none unless that is all that its windows do."""
    if any(select.args.get(clause) for clause in ("having", "qualify")):
        return []
    by_node = {id(count.node): count for count in counts}
    found = []
    for window in own_nodes(select):
        if isinstance(window, exp.Window) and window.arg_key != "windows":
            spec, summed = window.args.get("spec"), window.this.this if isinstance(window.this, exp.Sum) else None
            counts_rows = spec and any(isinstance(spec.args.get(k), exp.Expr) for k in ("start", "end"))
            if (
                id(summed) not in by_node
                or counts_rows
                or (spec and spec.args.get("exclude"))
                or window.args.get("alias")
            ):
                return []
            found.append((window, by_node[id(summed)]))
    return found


def outer_sums(
    select: exp.Select, counts: Sequence[Aggregate], aggregates: frozenset[str]
) -> tuple[Aggregate, list[exp.Sum]] | None:
    """The count, and the sums of it, if the one query that reads this SELECT does nothing else with its rows."""
    reader = _sole_reader(select)
    named = [
        count for count in counts if isinstance(count.node.parent, exp.Alias) and count.node.parent.parent is select
    ]
    plain = only(select, "expressions", "from_", "joins", "where", "group", "order") and not select.find(exp.Window)
    if reader is None or len(named) != 1 or not plain or reader.args.get("joins"):
        return None
    nodes = list(own_nodes(reader))
    alias = fold(named[0].node.parent.alias)  # type: ignore[union-attr]
    count, sorting = named[0], select.args.get("order")
    inner = (node for node in own_nodes(select) if isinstance(node, exp.Column) and fold(node.name) == alias)
    if any(node.find_ancestor(exp.Order) is not sorting or not sorting for node in inner):
        return None
    counts_all = count.kind == "count" and not count.filter and (not count.argument or count.argument.is_number)
    if is_grouped(reader) and not counts_all:  # its sum could not tell whether a group of the reader is empty
        return None
    uses = [
        node
        for node in reader.find_all(exp.Column)
        if fold(node.name) == alias and node.find_ancestor(exp.Select) is not select
    ]
    sums = [
        use.parent for use in uses if isinstance(use.parent, exp.Sum) and use.parent.find_ancestor(exp.Select) is reader
    ]
    others = (node for node in nodes if isinstance(node, exp.Func) and not any(node is total for total in sums))
    if not sums or len(sums) < len(uses) or any(isinstance(node, exp.Window | exp.Filter | exp.Star) for node in nodes):
        return None
    return None if any(function_name(node) in aggregates for node in others) else (count, sums)


def is_grouped(reader: exp.Select) -> bool:
    if not (group := reader.args.get("group")):
        return False
    columns = (column for item in reader.expressions for column in item.find_all(exp.Column))
    return not (group.args.get("all") and all(column.find_ancestor(exp.Sum) for column in columns))


def is_summed(select: exp.Select) -> bool:
    """Whether a window, or some other part of the query, may add up this SELECT's rows."""
    inside = {id(node) for node in own_nodes(select)}
    totals = (node for node in select.root().find_all(exp.Sum, exp.Avg))
    nested = select.find_ancestor(exp.Select) is not None
    return any(isinstance(node.parent, exp.Window) if id(node) in inside else nested for node in totals)


def _sole_reader(select: exp.Select) -> exp.Select | None:
    source: exp.Expr | None = select.parent
    if not isinstance(source, exp.CTE | exp.Subquery) or source.alias_column_names:
        return None
    if isinstance(source, exp.CTE):
        name = fold(source.alias)
        references = [table for table in select.root().find_all(exp.Table) if fold(table.name) == name]
        source = references[0] if len(references) == 1 and not references[0].alias_column_names else None
    reader = source.parent.parent if source and isinstance(source.parent, exp.From) else None
    return reader if isinstance(reader, exp.Select) else None
