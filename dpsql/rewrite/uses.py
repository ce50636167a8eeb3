"""What a SELECT does with each column, and so which pieces it needs.

All the rows of a piece must behave as one value does. So an axis is cut wherever the query compares its column with a
constant. Any other use is *opaque*: it is exact on bins of one value, approximate on wider ones, and cannot place a
tail, unless a CASE, an AND or an OR keeps the tail from reaching it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from dpsql.axes.ranges import Ranges
from dpsql.histograms.slices import Wanted
from dpsql.rewrite.aggregates import Aggregate
from dpsql.rewrite.comparisons import Comparison, comparison
from dpsql.rewrite.constants import python_value
from dpsql.rewrite.scope import Scope
from dpsql.sql import syntax
from dpsql.sql.quoting import fold
from dpsql.sql.syntax import Node


@dataclass
class Use:
    """Of one column."""

    apart: bool = False
    cuts: set[int] = field(default_factory=set)
    unplaced: set[int] = field(default_factory=set)  # tails, for the whole SELECT
    opaque: list[Node] = field(default_factory=list)  # references that choose or group rows
    measured: list[Node] = field(default_factory=list)  # references whose value an aggregate takes
    joined: bool = False  # by USING
    at_bound: set[int] = field(default_factory=set)  # tails that some aggregate counts at their nearest value
    asked_for: set[int] = field(default_factory=set)  # tails in which alone some aggregate's condition can hold

    @property
    def every_bin(self) -> bool:
        return bool(self.opaque or self.measured or self.joined)

    def wanted(self, values: Ranges | None) -> Wanted:
        only_measured = bool(self.measured) and not (self.opaque or self.joined)
        return Wanted(values, self.apart, self.cuts, self.every_bin, only_measured, self.unplaced)


def find_uses(scope: Scope, aggregates: Sequence[Aggregate]) -> list[Use]:
    """For each axis. It also tells each aggregate which tails it is blind to."""
    uses, names = [Use() for _ in scope.frame.axes], scope.context.functions(scope.select).aggregates
    owners = {id(node): aggregate for aggregate in aggregates for node in syntax.walk(aggregate.node)}
    values = {id(node) for one in aggregates for x in one.arguments for node in syntax.walk(x, into_queries=False)}
    for column in filter(scope.is_own, syntax.walk(scope.select)):
        place, parent, owner = scope.own[id(column)], scope.parents.of(column) or {}, owners.get(id(column))
        use, tails = uses[place], scope.frame.axes[place].tails
        use.apart = True
        compared = comparison(parent, names)
        if compared and compared.column is column and scope.can_settle(compared):
            cuts = scope.settle(compared).cuts
            use.cuts |= cuts
            blocked = [cell for cell, (first, last) in tails.items() if any(first < cut <= last for cut in cuts)]
            if owner and _asks_for_a_tail(scope, compared):
                use.asked_for.update(blocked)
        elif (
            owner
            and owner.counts
            and parent is owner.node
            and syntax.name_of(parent) == "count"
            and parent.get("filter") is not column
        ):
            blocked = []
        else:
            (use.measured if id(column) in values else use.opaque).append(column)
            blocked = list(tails)
        for cell in blocked:
            if not _reaches(scope, column, cell):
                continue
            if owner is None:
                use.unplaced.add(cell)
            elif _counts_at_bound(scope, owner, column, cell):
                use.at_bound.add(cell)
            else:
                owner.blind.add((place, cell))
    for name in (fold(name) for join in scope.joins for name in join.get("using_columns", ())):
        if (joined := scope.frame.places.get(name)) is not None:
            uses[joined].apart = uses[joined].joined = True
            uses[joined].unplaced |= scope.frame.axes[joined].tails.keys()
    return uses


def _asks_for_a_tail(scope: Scope, compared: Comparison) -> bool:
    """Of a comparison that cuts one: whether it picks rows there, in no bin or by a value that is no key."""
    above = scope.parents.of(compared.node) or {}
    gives_null = any(when is compared.node and python_value(then, {}) is None for when, then in branches(above))
    if gives_null or above["type"] == "OPERATOR_NOT":
        return False
    axis, true = scope.axis_of(compared.column), scope.settle(compared).true
    unnamed_key = axis.type.most
    return not (true.within(axis.first, axis.last) if axis.ordered else true.within(unnamed_key, unnamed_key))


def _counts_at_bound(scope: Scope, aggregate: Aggregate, column: Node, cell: int) -> bool:
    """For the column itself, the bound is nearer the truth than leaving the rows out. Noise there would only harm."""
    bare = any(argument is column for argument in aggregate.arguments) and scope.axis_of(column).ordered
    tells_apart = syntax.name_of(aggregate.node) in ("mode", "count", "approx_count_distinct")
    return bare and not tells_apart and scope.release.notices(scope.own[id(column)]).clearly_holds_rows(cell)


def _reaches(scope: Scope, column: Node, cell: int) -> bool:
    """Whether the value of a row in a tail could matter at a reference."""
    place, span = scope.own[id(column)], scope.axis_of(column).tails[cell]
    for condition, stops_on, always in _gates(scope, column):
        found = scope.on_one_axis(condition)
        if found and found[0] == place:
            truth = scope.truth(*found)
            parts = (truth.true if stops_on else truth.false).within(*span)
            if parts == [span] if always else not parts:
                return False
    return True


def _gates(scope: Scope, column: Node) -> Iterator[tuple[Node, bool, bool]]:
    """Conditions that keep rows from a reference: where each always (or never) has the given answer."""
    for above, key, child in scope.parents.path(column):
        if syntax.is_query(above):
            return
        if above["type"] in ("CONJUNCTION_AND", "CONJUNCTION_OR"):
            others = (other for other in above["children"] if other is not child)
            yield from ((other, above["type"] == "CONJUNCTION_OR", True) for other in others)
        elif above["type"] == "FUNCTION" and "filter" in above and key != "filter":
            yield above["filter"], True, False
        for when, then in branches(above):
            if child is when:
                break
            yield when, True, child is not then
            if child is then:
                break


def branches(node: Node) -> list[tuple[Node, Node]]:
    """Each condition of a CASE or an if(), with its value."""
    if node["type"] == "FUNCTION" and syntax.name_of(node) == "if" and len(given := syntax.arguments_of(node)) == 3:
        return [(given[0], given[1])]
    return [(check["when_expr"], check["then_expr"]) for check in node.get("case_checks", ())]
