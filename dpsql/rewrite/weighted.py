"""Each aggregate, written over weighted pieces instead of rows. Counts are plain SQL; the rest go to Python."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial

from dpsql.histograms.pieces import Pieces
from dpsql.rewrite.aggregates import Aggregate, Bar
from dpsql.rewrite.constants import is_constant, python_value
from dpsql.rewrite.context import BARS, Context
from dpsql.rewrite.relation import DOUBTFUL, ENDS, PIECE, WEIGHT, at_part, is_wide, part_name
from dpsql.rewrite.scope import Scope
from dpsql.sql import syntax
from dpsql.sql.scratch import Task
from dpsql.sql.syntax import Node
from dpsql.statistics.by_name import COUNT_DISTINCT
from dpsql.statistics.tasks import Asked, Estimates, Presence, Scenarios

_ROWS = f"sum(coalesce({WEIGHT}, 1))"  # an outer join's row with no match counts once
NEVER_NULL = ("count", "count_star")
_PIECES = f"coalesce({PIECE}, -1)"


def as_count(context: Context, signed: Node) -> Node:
    return context.sql("CAST(greatest(round($signed), 0) AS BIGINT)", signed=signed)


@dataclass(frozen=True)
class Writer:
    scope: Scope
    measured: Sequence[Node]  # the references whose value an aggregate takes
    shows_every_group: bool  # the groups are another table's, in an outer join
    tasks: dict[str, Callable[[Pieces], Task]] = field(default_factory=dict)  # by a stand-in for each one's name

    def _callback(self, task: Callable[[Pieces], Task], argument: Node) -> Node:
        """An expression for the rows of texts that a task gives."""
        context, name = self.scope.context, uuid.uuid4().hex
        self.tasks[name] = task
        sql = f"{context.scratch.callbacks.name}($task, $argument)"
        return context.sql(sql, task=syntax.constant(name), argument=argument)

    def estimate(self, aggregate: Aggregate) -> Node:
        context, original = self.scope.context, dict(aggregate.node)
        if aggregate.counts:
            return self._typed(aggregate, as_count(context, self._rows(aggregate)))
        if any(python_value(argument, context.parameters) is None for argument in aggregate.arguments):
            return original  # it takes no row, and its result may have no type to cast to
        many = aggregate.fractions if isinstance(aggregate.fractions, list) else None
        asked = [Asked(aggregate.statistic, fraction) for fraction in many or ()] or [_asked(aggregate)]
        texts = self._callback(
            partial(Estimates, asked=asked), syntax.call("row", *[self._lists(aggregate)] * len(asked))
        )
        sql = (
            "CASE WHEN $texts[1][1] IS NOT NULL THEN cast_to_type($texts[1], $own) END"
            if many
            else "cast_to_type($texts[1][1], $own)"
        )
        return context.sql(sql, texts=texts, own=_of_its_type(aggregate))

    def signed_count(self, count: Aggregate) -> Node:
        """Not rounded, and NULL where DuckDB's count_if is."""
        rows = self._rows(count)
        if syntax.name_of(count.node) in NEVER_NULL:
            return rows
        return self.scope.context.sql("CASE WHEN $own IS NOT NULL THEN $rows END", rows=rows, own=count.node)

    def _typed(self, count: Aggregate, value: Node) -> Node:
        if syntax.name_of(count.node) in NEVER_NULL:
            return value
        sql = "CASE WHEN $own IS NOT NULL THEN cast_to_type($value, $own) END"
        return self.scope.context.sql(sql, value=value, own=count.node)

    def _rows(self, count: Aggregate) -> Node:
        test = syntax.all_of(self._tests(count))
        if test is None:
            return self.scope.context.sql(f"coalesce({_ROWS}, 0)")
        return self.scope.context.sql(f"coalesce({_ROWS} FILTER ($test), 0)", test=test)

    def bar(self, bar: Bar) -> Node:
        context = self.scope.context
        task = partial(Scenarios, asked=list(map(_asked, bar.aggregates)), confidence=bar.confidence)
        scenarios = self._callback(task, syntax.call("row", *map(self._lists, bar.aggregates)))
        values = {
            id(aggregate.node): context.sql(
                "cast_to_type(_dp_texts[$n], $own)", n=syntax.constant(n), own=_of_its_type(aggregate)
            )
            for n, aggregate in enumerate(bar.aggregates, 1)
        }
        return context.sql(
            "list_aggregate(list_transform($scenarios, lambda _dp_texts: $value), $end)",
            scenarios=scenarios,
            value=syntax.substituted(bar.expression, lambda node: values.get(id(node))),
            end=syntax.constant(BARS[syntax.name_of(bar.node)]),
        )

    def has_rows(self) -> Node:
        """Whether a group is shown. A ROLLUP's total stands for no rows too."""
        if self.shows_every_group:
            return self.scope.context.sql("true")
        unmatched = f" OR count({WEIGHT}) < count(*)" * self.scope.outer_join
        return self.scope.context.sql(f"({_ROWS} >= 0.5 AND NOT bool_and({DOUBTFUL})) OR count(*) = 0{unmatched}")

    def clearly_has_rows(self) -> Node:
        context = self.scope.context
        answer = self._callback(Presence, context.sql(f"list({_PIECES})"))
        return context.sql("CAST($answer[1][1] AS BOOLEAN)", answer=answer)

    def _tests(self, aggregate: Aggregate) -> list[Node]:
        return [*aggregate.tests, *(test for _, test in self.seen(aggregate))]

    def seen(self, aggregate: Aggregate) -> Iterator[tuple[int, Node]]:
        """For each tail that it is blind to, the place of the axis and a test that a piece lies elsewhere."""
        for place, cell in sorted(aggregate.blind):
            own = syntax.column(part_name("cell", place))
            yield place, self.scope.context.sql("$own IS DISTINCT FROM $cell", own=own, cell=syntax.constant(cell))

    def _lists(self, aggregate: Aggregate) -> Node:
        """What statistics/tasks.py is given. One group's lists are built from the same rows in the same order."""
        sql = self.scope.context.sql
        variants = [self.variants(argument) for argument in aggregate.arguments]
        known = [sql("$x IS NOT NULL", x=middle) for middle, *_ in variants]
        parts = {"test": syntax.all_of([*self._tests(aggregate), *known]) or sql("true")}
        order = ""
        if aggregate.statistic.ranked and not is_constant(variants[0][0]):
            order, parts["rank"] = f" ORDER BY $rank ASC, {PIECE} ASC", variants[0][0]

        def listed(item: Node) -> Node:
            return sql(f"list($item{order}) FILTER ($test)", item=item, **parts)

        return syntax.call("row", listed(sql(_PIECES)), *(syntax.call("row", *map(listed, own)) for own in variants))

    def variants(self, argument: Node) -> list[Node]:
        """An argument at the middle of each piece; then with each wide column in turn at its two ends."""
        scope, inside = self.scope, set(map(id, syntax.walk(argument)))
        places = {scope.own[id(column)] for column in self.measured if id(column) in inside}
        ends = [
            at_part(scope, argument, self.measured, {place: end}, "middle")
            for place in sorted(places)
            if is_wide(scope, place)
            for end in ENDS
        ]
        can_try = not any(
            node.get("class") == "SUBQUERY" or syntax.name_of(node) == "error" for node in syntax.walk(argument)
        )
        tried = [scope.context.sql("TRY($x)", x=end) if can_try else end for end in ends]
        return [at_part(scope, argument, self.measured, {}, "middle"), *tried]


def _of_its_type(aggregate: Aggregate) -> Node:
    """DuckDB fails inside on a DISTINCT aggregate that a correlated subquery holds only for its type."""
    return syntax.call("count_star") if aggregate.statistic is COUNT_DISTINCT else dict(aggregate.node)


def _asked(aggregate: Aggregate) -> Asked:
    return Asked(aggregate.statistic, None if isinstance(aggregate.fractions, list) else aggregate.fractions)
