"""One SELECT that reads a protected table: which columns it uses, and which histogram has them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cache, partial

from dpsql.axes.axis import Axis
from dpsql.axes.keys import KeyType
from dpsql.histograms.histogram import Frame
from dpsql.releases.release import Release
from dpsql.rewrite.comparisons import Comparison, Truth, bounds, plain_truth
from dpsql.rewrite.constants import is_reference
from dpsql.rewrite.context import Context
from dpsql.rewrite.predicates import Predicate, comparisons_of, predicate, truth_of
from dpsql.rewrite.references import alias_of, joins_of, references
from dpsql.rewrite.refusal import Unanswerable, Unpublished, measuring_advice
from dpsql.rewrite.trials import tried_truth
from dpsql.sql import syntax
from dpsql.sql.catalog import Relation
from dpsql.sql.quoting import fold
from dpsql.sql.syntax import Node, Parents

PLAIN_TABLE = ("table_name", "schema_name", "catalog_name", "qualified_name")
_JOINS = ("INNER", "LEFT", "RIGHT", "FULL")


@dataclass(frozen=True)
class Scope:
    context: Context
    parents: Parents
    select: Node
    table: Node
    relation: Relation
    release: Release
    own: dict[int, int]  # for each reference to one of the table's columns, by id, the place of its axis
    collations: dict[int, str]  # by place, where text is not compared byte by byte
    _truths: dict[int, Truth] = field(default_factory=dict)

    @property
    def frame(self) -> Frame:
        return self.release.frame

    @property
    def alias(self) -> str:
        return alias_of(self.table)

    @property
    def joins(self) -> list[Node]:
        return joins_of(self.select)

    @property
    def outer_join(self) -> bool:
        return any(join["join_type"] != "INNER" for join in self.joins)

    @property
    def conditions(self) -> list[Node]:
        return syntax.conjuncts(self.select.get("where_clause"))

    def advice(self) -> Callable[[], str]:
        """What to add to the notice under an answer from a model."""
        types = {fold(name): (name, sql) for name, sql in self.context.columns(self.relation).items()}
        columns = dict(types[name] for name in map(fold, self.frame.columns) if name in types)
        return cache(partial(measuring_advice, self.context.library, self.relation, columns))

    def is_own(self, node: Node) -> bool:
        return id(node) in self.own

    def axis_of(self, column: Node) -> Axis:
        return self.frame.axes[self.own[id(column)]]

    def column(self, name: str) -> Node:
        """A column of the table of pieces."""
        return syntax.column(self.alias, name)

    def can_settle(self, compared: Comparison) -> bool:
        """Whether a comparison's answer is known for every value of the type, those in the tails too."""
        if not self.is_own(compared.column):
            return False
        if self.axis_of(compared.column).ordered or not compared.constants:
            return True
        collated = any(node["type"] == "COLLATE" for node in syntax.walk(compared.node))
        return not (compared.bounds or collated or self.own[id(compared.column)] in self.collations)

    def settle(self, compared: Comparison) -> Truth:
        if id(compared.node) not in self._truths:
            type_ = self.axis_of(compared.column).type
            truth = plain_truth(compared, type_, self.context.parameters) or tried_truth(self.context, compared, type_)
            self._truths[id(compared.node)] = truth
        return self._truths[id(compared.node)]

    def on_one_axis(self, condition: Node) -> tuple[int, Predicate] | None:
        """A condition as a predicate on the axis at some place, if it is one."""
        found = predicate(condition)
        compared = list(comparisons_of(found)) if found else []
        if not (found and all(map(self.can_settle, compared))):
            return None
        place, *others = {self.own[id(one.column)] for one in compared}
        return None if others else (place, found)

    def truth(self, place: int, found: Predicate) -> Truth:
        return truth_of(found, self.frame.axes[place].type, self.settle)


def bind(context: Context, parents: Parents, table: Node, relation: Relation) -> Scope:
    select = reader_of(parents, table)
    types = {fold(name): (name, type_) for name, type_ in context.columns(relation).items()}
    for node in syntax.walk(select, into_queries=False):
        if node["type"] in ("STAR", "POSITIONAL_REFERENCE") and not _orders_by_outputs(parents, node):
            raise Unanswerable(f"{context.shown(node)} would show its rows")
    own = list(references(context, parents, select, fold(alias_of(table)), {*types, "rowid"}))
    using = [name for join in joins_of(select) for name in join.get("using_columns", ()) if fold(name) in types]
    named = [*(column["column_names"][-1] for column in own), *using]
    columns: dict[str, str] = dict(types.get(fold(name), (name, "")) for name in named)
    if (release := context.library.choose(relation, columns)) is None:
        raise Unpublished(columns)
    places = {id(column): release.frame.places[syntax.name_of(column)] for column in own}
    collations: dict[int, str] = {}
    for name in dict.fromkeys(map(fold, named)):
        place = release.frame.places[name]
        type_ = release.frame.axes[place].type
        if isinstance(type_, KeyType) and type_.enum:
            _check_enum_order(context, parents, (column for column in own if syntax.name_of(column) == name))
        elif type_.sql == "VARCHAR" and (collation := context.collation(relation, name)):
            collations[place] = collation
    context.used.append(release)
    context.notices += context.library.growth_notices(relation, columns, release)
    return Scope(context, parents, select, table, relation, release, places, collations)


def reader_of(parents: Parents, table: Node) -> Node:
    select = next(above for above, _, _ in parents.path(table) if above["type"] != "JOIN")
    if "sample" in table or "sample" in select or select["type"] == "PIVOT":
        raise Unanswerable("a sample or a pivot of its rows cannot be answered")
    if select["type"] != "SELECT_NODE" or not syntax.has_only(table, *PLAIN_TABLE):
        raise Unanswerable("this statement would read its rows")
    for join in joins_of(select):
        if join["join_type"] not in _JOINS or join["ref_type"] not in ("REGULAR", "CROSS") or join.get("alias"):
            raise Unanswerable("only an inner or outer join with ON or USING can be answered")
    return select


def _orders_by_outputs(parents: Parents, term: Node) -> bool:
    """ORDER BY ALL, or ORDER BY #1."""
    return next(parents.path(term))[1] == "modifiers" and syntax.has_only(term, "columns", "index")


def _check_enum_order(context: Context, parents: Parents, columns: Iterable[Node]) -> None:
    """A release's ENUM is not the table's own type, and DuckDB would compare two ENUMs as text."""
    for column in columns:
        test = parents.of(column)
        if test and (bounds(test, is_reference) or syntax.name_of(test) in ("greatest", "least")):
            others = (side for _, side in syntax.children(test) if side is not column)
            if not all(side["class"] in ("CONSTANT", "PARAMETER") for side in others):
                raise Unanswerable(f"{context.shown(test)} needs the order of an ENUM, which is not public; use IN (…)")
