"""Whether a SELECT is a tabulation, and its plan."""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field

from dpsql.axes.keys import KeyType
from dpsql.axes.types import column_type
from dpsql.histograms.slices import slice_axis
from dpsql.rewrite.aggregates import Aggregate, descends
from dpsql.rewrite.constants import is_reference, python_value
from dpsql.rewrite.references import output_names
from dpsql.rewrite.relation import axis_outputs
from dpsql.rewrite.select import Select
from dpsql.rewrite.tabulating.outputs import Expression, Measure, Measured, Order, Output, UnfitError
from dpsql.rewrite.tabulating.tabulation import Tabulation
from dpsql.rewrite.tabulating.worked import SLICE, AxisQuery, Sheet
from dpsql.rewrite.weighted import NEVER_NULL
from dpsql.rewrite.wide_bins import evenness
from dpsql.sql import syntax
from dpsql.sql.quoting import words
from dpsql.sql.scratch import scratch_path
from dpsql.sql.syntax import Node
from dpsql.statistics.tasks import Asked

_MOST_CELLS = 20_000  # of an axis whose every bin DuckDB would have to work out
_CLAUSES = words("select_list from_table where_clause aggregate_handling group_expressions group_sets modifiers")
_ROW_BY_ROW = words("COLUMN_REF CONSTANT PARAMETER CONJUNCTION COMPARISON BETWEEN OPERATOR CASE CAST FUNCTION")
_KEY_TYPES = words("VARCHAR BOOLEAN UUID")  # besides those that have bins; each comes back from Python as it was
_NUMBERS = ("integer", "decimal", "float")
_UNSPOKEN = ("alias", "query_location", "query_location_length")


def tabulate(select: Select, described: Sequence[tuple[str, str]]) -> Tabulation | None:
    """`described` has the names and types of its outputs. It changes nothing that rewriting it would not."""
    scope, node = select.scope, select.scope.select
    is_bare = node["from_table"] is scope.table and syntax.has_only(node, *_CLAUSES)
    every_set = [list(range(len(node.get("group_expressions", ()))))]
    if not (is_bare and select.aggregates) or select.rest or node.get("group_sets", every_set) != every_set:
        return None
    try:
        return _Planner(select).plan(list(described))
    except UnfitError:
        return None


@dataclass
class _Planner:
    select: Select
    _expressions: dict[int, dict[str, Node]] = field(default_factory=dict)  # by place, and by spelling
    _measures: dict[str, Measure] = field(default_factory=dict)

    def plan(self, columns: list[tuple[str, str]]) -> Tabulation:
        scope, context, items = self.select.scope, self.select.scope.context, self.select.scope.select["select_list"]
        self._check_parts()
        types = [columns[place][1] for place in context.bars for _ in range(2)]
        columns += [(item["alias"], type_) for item, type_ in zip(items[len(columns) :], types, strict=True)]
        outputs = [self._output(item, type_) for item, (_, type_) in zip(items, columns, strict=True)]
        keys, orders, shown, reader = self._keys(outputs), self._orders(outputs), self._shown(), self.select.reader
        tests = [self._on_axis(test, at) for at, use in enumerate(reader.uses) if (test := evenness(scope, at, use))]
        axes = {place: self._axis(place, list(own.values())) for place, own in self._expressions.items()}
        return Tabulation(reader, axes, tests, keys, columns, outputs, orders, shown, context.bars, context.notices)

    def _check_parts(self) -> None:
        """Python orders text byte by byte, and knows no ENUM."""
        scope = self.select.scope
        if scope.collations or scope.context.settings["default_collation"]:
            raise UnfitError
        if any(one["type"] not in ("ORDER_MODIFIER", "LIMIT_MODIFIER") for one in scope.select.get("modifiers", ())):
            raise UnfitError
        for axis, use in zip(scope.frame.axes, self.select.reader.uses, strict=True):
            is_enum = isinstance(axis.type, KeyType) and axis.type.enum
            if (use.apart and is_enum) or (use.every_bin and axis.cells > _MOST_CELLS):
                raise UnfitError

    def _output(self, item: Node, sql_type: str) -> Output:
        type_ = column_type(sql_type)
        bar = next((bar for bar in self.select.bars if bar.node is item), None)
        aggregate = next((one for one in self.select.aggregates if one.node is (bar.expression if bar else item)), None)
        if aggregate is None and (sql_type in _KEY_TYPES or (type_ and sql_type != "TIMESTAMP_NS")):
            return self._expression(item)
        if aggregate is None or type_ is None or type_.kind not in _NUMBERS:
            raise UnfitError
        confidence = bar.confidence if bar else None
        return Measured(self._measure(aggregate), type_, confidence, syntax.name_of(item) == "dp_low")

    def _measure(self, aggregate: Aggregate) -> Measure:
        may_be_null = aggregate.counts and syntax.name_of(aggregate.node) not in NEVER_NULL
        if may_be_null or isinstance(aggregate.fractions, list):
            raise UnfitError
        if (spelling := self._spelling(aggregate.node)) not in self._measures:
            writer = self.select.writer()
            tests = [self._test(term) for test in aggregate.tests for term in syntax.conjuncts(test)]
            tests += [self._on_axis(test, place) for place, test in writer.seen(aggregate)]
            arguments = []
            for argument in aggregate.arguments:
                place = self._place(argument)
                arguments.append([self._on_axis(variant, place) for variant in writer.variants(argument)])
            self._measures[spelling] = Measure(Asked(aggregate.statistic, aggregate.fractions), tests, arguments)
        return self._measures[spelling]

    def _keys(self, outputs: Sequence[Output]) -> list[Expression]:
        node = self.select.scope.select
        if node["aggregate_handling"] == "FORCE_AGGREGATES":
            return [output for output in outputs if isinstance(output, Expression)]
        keys = [self._term(term, outputs) for term in node.get("group_expressions", ())]
        return [key for key in keys if isinstance(key, Expression)]

    def _orders(self, outputs: Sequence[Output]) -> list[Order]:
        scope, orders = self.select.scope, []
        settings, own = scope.context.settings, outputs[: len(outputs) - 2 * len(scope.context.bars)]
        for order in (syntax.modifier(scope.select, "ORDER") or {}).get("orders", ()):
            nulls = settings["default_null_order"] if order["null_order"] == "ORDER_DEFAULT" else order["null_order"]
            descending = descends(scope.context, order)
            first_on_the_way_up, turns_round = nulls.lower()[6:11] == "first", nulls.endswith("on_desc")
            nulls_first = first_on_the_way_up != (descending and turns_round)
            terms = own if order["expression"]["type"] == "STAR" else [self._term(order["expression"], outputs)]
            orders += [Order(term, descending, nulls_first) for term in terms]
        return orders

    def _term(self, term: Node, outputs: Sequence[Output]) -> Output:
        """The output that a term of GROUP BY or ORDER BY means: by its number, its alias or its spelling."""
        scope, items = self.select.scope, self.select.scope.select["select_list"]
        if term["class"] == "CONSTANT" and term["literal"]["kind"] == "INTEGER":
            return outputs[int(term["literal"]["text"]) - 1]
        if is_reference(term) and not scope.is_own(term):
            term = output_names(scope.select).get(syntax.name_of(term), term)
        spellings = [self._spelling(item) for item in items]
        if (spelling := self._spelling(term)) not in spellings:
            raise UnfitError
        return outputs[spellings.index(spelling)]

    def _shown(self) -> slice:
        limit = syntax.modifier(self.select.scope.select, "LIMIT") or {}
        most, skipped = (python_value(limit[key], {}) if key in limit else None for key in ("limit", "offset"))
        if limit.get("limit_type", "ROW_COUNT") != "ROW_COUNT":
            raise UnfitError
        if not (isinstance(most, int | None) and isinstance(skipped, int | None)):
            raise UnfitError
        return slice(skipped, None if most is None else (skipped or 0) + most)

    def _test(self, condition: Node) -> Expression:
        return self._on_axis(self.select.scope.context.sql("CAST($x AS BOOLEAN)", x=condition), self._place(condition))

    def _expression(self, node: Node) -> Expression:
        return self._on_axis(node, self._place(node))

    def _place(self, expression: Node) -> int:
        """Of the one column that an expression takes, if it gives one value for each of its values."""
        scope, nodes = self.select.scope, list(syntax.walk(expression))
        plain = scope.context.functions(expression).plain
        for node in nodes:
            if node.get("class") not in _ROW_BY_ROW or (
                node["type"] == "FUNCTION" and syntax.name_of(node) not in plain
            ):
                raise UnfitError
        places = {scope.own.get(id(node), -1) for node in nodes if is_reference(node)}
        if len(places) != 1 or -1 in places:
            raise UnfitError
        return places.pop()

    def _on_axis(self, expression: Node, place: int) -> Expression:
        own, spelling = self._expressions.setdefault(place, {}), self._spelling(expression)
        own.setdefault(spelling, expression)
        return Expression(place, list(own).index(spelling))

    def _spelling(self, expression: Node) -> str:
        """The same wherever it stands."""
        return json.dumps(json.loads(json.dumps(expression), object_hook=_spoken))

    def _axis(self, place: int, expressions: Sequence[Node]) -> tuple[AxisQuery, Sheet]:
        scope, context, path = self.select.scope, self.select.scope.context, scratch_path()
        use, number = self.select.reader.uses[place], syntax.column(SLICE)
        columns = syntax.select([number, *axis_outputs(scope, place, use, in_tails=False)], syntax.table(path))
        tried = [context.sql("TRY([$x])", x=expression) for expression in expressions]
        sql = context.query([number, *tried], syntax.subquery(columns, scope.alias))
        query = AxisQuery(place, use, path, sql, len(tried))
        return query, query.sheet(context.turn(), slice_axis(scope.frame.axes[place], use.wanted(None)))


def _spoken(node: Node) -> Node:
    return {key: value for key, value in node.items() if key not in _UNSPOKEN}
