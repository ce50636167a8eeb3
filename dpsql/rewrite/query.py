"""Rewriting a whole query: each SELECT that reads a protected table, innermost first, under DuckDB's column names."""

from collections.abc import Iterator, Sequence

from dpsql.axes.types import column_type
from dpsql.errors import DPSQLError
from dpsql.rewrite.aggregates import read_aggregates
from dpsql.rewrite.context import Context
from dpsql.rewrite.feeds import Rewritten
from dpsql.rewrite.inline import inline
from dpsql.rewrite.references import protected_tables
from dpsql.rewrite.refusal import Columns, Unanswerable, Unpublished, can_publish, refusal
from dpsql.rewrite.scope import bind, reader_of
from dpsql.rewrite.select import Select
from dpsql.rewrite.shown_bars import add_bars
from dpsql.rewrite.tabulating.planning import tabulate
from dpsql.rewrite.tabulating.tabulation import Tabulation
from dpsql.rewrite.tidy import name_outputs, respell
from dpsql.sql import syntax
from dpsql.sql.catalog import Relation
from dpsql.sql.quoting import fold
from dpsql.sql.running import execute
from dpsql.sql.syntax import Node, Parents
from dpsql.sql.tokens import Statement


def plan_query(context: Context, query: Statement, tables: Sequence[Relation]) -> Iterator[Tabulation | Rewritten]:
    """The quickest plan first; the last can always run. `tables` are the protected ones that the query names."""
    relation = tables[0]
    try:
        root = syntax.parse(context.connection, query.sql)
        if root is None:
            raise Unanswerable("this statement would read its rows")
        name_outputs(context, root)
        columns = {fold(name) for table in tables for name in context.columns(table)}
        respell(context, root, columns)
        found = _after_inlining(context, root)
        parents, lacking = Parents(root), []
        for node, relation in found:
            try:
                bind(context, parents, node, relation)
            except Unpublished as why:
                read_aggregates(context, reader_of(parents, node))  # no call is offered where none would do
                lacking.append((relation, why))
        if lacking:
            raise _refusal_with_calls(context, lacking)
        # Binding reads no row, and rejects what DuckDB would, in the user's own words.
        described = execute(context.connection, Statement(f"DESCRIBE {query.sql}", query.parameters)).fetchall()
        reads_at_the_root = [parents.query_of(node) is root for node, _ in found] == [True]
        if context.adds_bars and reads_at_the_root:
            context.bars = add_bars(context, root, columns)
        context.slots.note_uses(root)
        feeds = []
        for node, relation in found:
            select = Select.of(bind(context, Parents(root), node, relation))
            if context.in_memory and reads_at_the_root and (plan := tabulate(select, [row[:2] for row in described])):
                yield plan
            feeds.append(select.rewrite())
        yield Rewritten(syntax.render(context.connection, root)[0], feeds, context.used, context.bars, context.notices)
    except Unanswerable as why:
        raise refusal(context.library, relation, str(why)) from None


def _refusal_with_calls(context: Context, lacking: Sequence[tuple[Relation, Unpublished]]) -> DPSQLError:
    wanted = {}
    for table, _ in lacking:
        distinct = {frozenset(why.columns): why.columns for other, why in lacking if other == table and why.columns}
        wanted[table] = list(distinct.values()) or [_easiest_column(context.columns(table))]
    relation, why = lacking[0]
    return refusal(context.library, relation, str(why), wanted)


def _easiest_column(columns: Columns) -> Columns:
    """A plain count needs any release at all. The first column that needs no keys is best."""
    keyless = [name for name, sql in columns.items() if column_type(sql) or sql == "BOOLEAN"]
    name = [*keyless, *(name for name, sql in columns.items() if can_publish(sql)), *columns][0]
    return {name: columns[name]}


def _after_inlining(context: Context, root: Node) -> list[tuple[Node, Relation]]:
    """The protected tables, innermost first."""
    while True:
        parents = Parents(root)
        found = protected_tables(context, root, parents)
        if not any(inline(context, root, parents, node, relation) for node, relation in found):
            break
    readers = [id(parents.query_of(node)) for node, _ in found]
    if len(set(readers)) < len(readers):
        raise Unanswerable("a join of protected rows with protected rows needs the rows themselves")
    return sorted(found, key=lambda pair: -sum(syntax.is_query(above) for above, _, _ in parents.path(pair[0])))
