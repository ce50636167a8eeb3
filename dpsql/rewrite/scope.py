"""One SELECT that reads a protected table: which columns it uses, and which release has them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from sqlglot import exp

from dpsql.axes.keys import KeyType
from dpsql.catalog import Relation
from dpsql.quoting import fold
from dpsql.releases.release import Release
from dpsql.rewrite.context import Context
from dpsql.rewrite.parsing import only, shown
from dpsql.rewrite.predicates import operands
from dpsql.rewrite.refusal import Unanswerable

_CLAUSES = "expressions from_ joins where group having qualify windows order limit offset with_ distinct"


@dataclass(frozen=True)
class Scope:
    select: exp.Select
    table: exp.Table
    release: Release
    own: dict[int, exp.Column]  # by id, the references to the table's columns

    @property
    def joins(self) -> list[exp.Join]:
        return list(self.select.args.get("joins") or ())

    @property
    def outer_join(self) -> bool:
        return any(join.side for join in self.joins)

    @property
    def conditions(self) -> list[exp.Expr]:
        where = self.select.args.get("where")
        return list(operands(where.this, exp.And)) if where else []

    def is_own(self, node: exp.Expr) -> bool:
        return id(node) in self.own

    def is_value(self, node: exp.Expr) -> bool:
        """Whether a node is the published column, as opposed to the one that it is published by."""
        return self.is_own(node) and fold(node.name) == fold(self.release.record.column)

    def is_closed(self, node: exp.Expr) -> bool:
        """Whether an expression depends on nothing but the release's columns."""
        return not node.find(exp.Query) and all(map(self.is_own, node.find_all(exp.Column)))


def own_nodes(select: exp.Expr) -> Iterator[exp.Expr]:
    """The nodes of a SELECT, without those of the queries inside it."""
    return select.walk(prune=lambda node: node is not select and isinstance(node, exp.Select | exp.SetOperation))


def bind(context: Context, table: exp.Table, relation: Relation) -> Scope:
    select = table.parent.parent if isinstance(table.parent, exp.From | exp.Join) else None
    alias = table.args.get("alias")
    if (
        not isinstance(select, exp.Select)
        or not only(table, "this", "db", "catalog", "alias")
        or (alias and alias.columns)
    ):
        raise Unanswerable(f"{shown(table.parent or table)} would read its rows")
    if not only(select, *_CLAUSES.split()):
        raise Unanswerable("a sample or a pivot of its rows cannot be answered")
    joins = select.args.get("joins") or ()
    for join in joins:
        if (
            join.method
            or join.kind not in ("", "INNER", "CROSS", "OUTER")
            or not only(join, "this", "on", "using", "side", "kind")
        ):
            raise Unanswerable(f"{shown(join).strip()} is not an inner or outer join with ON or USING")
    columns = {fold(name): name for name in context.columns(relation)}
    types = {fold(name): type_ for name, type_ in context.columns(relation).items()}
    own = {id(column): column for column in _references(select, table, {*columns, "rowid"})}
    using = [name.name for join in joins for name in join.args.get("using") or () if fold(name.name) in columns]
    names = list(dict.fromkeys(columns.get(fold(name), name) for name in [*(c.name for c in own.values()), *using]))
    scope = Scope(select, table, _release(context, relation, names, types), own)
    for name, axis in scope.release.record.columns.items():
        if isinstance(axis.type, KeyType) and axis.type.enum:
            _check_enum_order(column for column in own.values() if fold(column.name) == fold(name))
    context.used.append(scope.release.record)
    return scope


def _check_enum_order(columns: Iterable[exp.Column]) -> None:
    """A release's ENUM is not the table's own type, and DuckDB would compare two ENUMs as text."""
    for column in columns:
        test = column.find_ancestor(exp.Predicate, exp.Greatest, exp.Least, exp.Func, exp.Select)
        if isinstance(test, exp.LT | exp.LTE | exp.GT | exp.GTE | exp.Between | exp.Greatest | exp.Least):
            sides = (side.unnest() for side in test.iter_expressions())
            if not all(side is column or isinstance(side, exp.Literal | exp.Placeholder) for side in sides):
                raise Unanswerable(f"{shown(test)} needs the order of an ENUM, which is not public; use IN (…)")


def _references(select: exp.Select, table: exp.Table, columns: set[str]) -> Iterator[exp.Column]:
    alias, aliases = fold(table.alias_or_name), {fold(item.alias) for item in select.expressions}
    alone = not select.args.get("joins") and select.find_ancestor(exp.Select) is None
    direct = {id(node) for node in own_nodes(select)}
    lambdas = {fold(name.name) for node in select.find_all(exp.Lambda) for name in node.expressions}
    lambdas |= {fold(node.expression.name) for node in select.find_all(exp.Comprehension)}
    for node in select.walk(prune=lambda node: isinstance(node, exp.With)):
        if isinstance(node, exp.Columns | exp.PositionalColumn) or (node.is_star and node.parent is select):
            if id(node) in direct and isinstance(node, exp.Columns | exp.PositionalColumn | exp.Star | exp.Column):
                raise Unanswerable(f"{shown(node)} would show its rows")
        elif isinstance(node, exp.Column) and not node.is_star:
            name = fold(node.name)
            if node.table:
                found = fold(node.table) == alias and not _is_hidden(node, select, alias)
            elif id(node) not in direct:  # in a subquery, it is ours for sure only if that has no table
                found = name in columns and not any(inner.args.get("from_") for inner in _between(node, select))
            elif name in aliases and (name not in columns or _alias_wins(node, select)):
                found = False
            else:
                found = name in columns or name == alias or (alone and name not in lambdas)
            if found:
                yield node


def _between(node: exp.Expr, select: exp.Select) -> Iterator[exp.Select]:
    while (inner := node.find_ancestor(exp.Select)) is not None and inner is not select:
        yield (node := inner)


def _is_hidden(node: exp.Expr, select: exp.Select, alias: str) -> bool:
    sources = (
        n.this for inner in _between(node, select) for n in own_nodes(inner) if isinstance(n, exp.From | exp.Join)
    )
    return any(fold(source.alias_or_name) == alias for source in sources)


def _alias_wins(node: exp.Column, select: exp.Select) -> bool:
    """After grouping, an output's alias comes before a column of the same name, except inside an aggregate."""
    clause = node.find_ancestor(exp.Order, exp.Having, exp.Qualify, exp.AggFunc, exp.Filter, exp.Select)
    return isinstance(clause, exp.Order | exp.Having | exp.Qualify) and clause.parent is select


def _release(context: Context, relation: Relation, names: list[str], types: dict[str, str]) -> Release:
    """The newest release with all the columns. One by keys sums many noisy parts, so it comes last unless needed."""
    library, wanted = context.library, {fold(name) for name in names}
    able = [
        record
        for record in library.answering(relation)
        if wanted <= {fold(name) for name in record.columns}
        and all(
            axis.type.kind == "category" or types.get(fold(name)) == axis.type.sql
            for name, axis in record.columns.items()
            if fold(name) in wanted
        )
    ]
    if not able:
        what = " and ".join(names) + " together" * (len(names) > 1) if names else "anything"
        raise Unanswerable(f"no release of it covers {what}", [(name, types.get(fold(name), "")) for name in names])
    return library.open(min(able, key=lambda record: len(record.columns)))
