"""Rewriting a whole query: each SELECT that reads a protected table, innermost first, under DuckDB's column names."""

from collections.abc import Sequence
from contextlib import suppress

import duckdb
from sqlglot import exp

from dpsql.catalog import Relation
from dpsql.quoting import fold
from dpsql.rewrite.context import Context
from dpsql.rewrite.inline import inline_filter
from dpsql.rewrite.parsing import parse, to_sql
from dpsql.rewrite.refusal import Unanswerable, refusal
from dpsql.rewrite.scope import bind
from dpsql.rewrite.select import rewrite_select
from dpsql.sql.running import execute
from dpsql.sql.tokens import Statement


def rewrite_query(context: Context, query: Statement, tables: Sequence[Relation]) -> str:
    """`tables` are the protected ones that DuckDB's parser found; sqlglot must find the same."""
    relation = tables[0]
    try:
        tree = parse(query.sql)
        found = _find(context, tree)
        if sorted(table.sql for _, table in found) != sorted(table.sql for table in tables):
            raise Unanswerable("this statement would read its rows")
        if any(token.is_("nulls") for token in query.tokens):  # sqlglot leaves out what it takes for the default
            (order,) = context.guard.connection.execute("SELECT current_setting('default_null_order')").fetchall()[0]
            if fold(order) != "nulls_last":
                raise Unanswerable("NULLS FIRST and NULLS LAST are answered only after RESET default_null_order")
        unnamed = _name_outputs(tree)
        while any(inline_filter(node, table, set(map(fold, context.columns(table)))) for node, table in found):
            found = _find(context, tree)
        readers = [id(node.find_ancestor(exp.Select)) for node, _ in found]
        if len(set(readers)) < len(readers):
            raise Unanswerable("a join of protected rows with protected rows needs the rows themselves")
        for node, relation in sorted(found, key=lambda pair: -pair[0].depth):
            rewrite_select(context, bind(context, node, relation))
        # Binding reads no row. It rejects what DuckDB would, and gives the names that DuckDB would.
        described = execute(context.guard.connection, Statement(f"DESCRIBE {query.sql}", query.parameters)).fetchall()
        outputs = _first_select(tree).expressions
        for output, (name, *_) in zip(outputs, described, strict=True) if len(outputs) == len(described) else ():
            if id(output) in unnamed:
                output.set("alias", exp.to_identifier(name, quoted=True))
        rewritten = Statement(to_sql(tree), query.parameters)
        if "_dp_weight" in rewritten.sql:  # cells have only the published columns, and a subquery may want another
            try:
                context.guard.connection.execute(f"DESCRIBE {rewritten.sql}", rewritten.used_parameters())
            except duckdb.BinderException as error:
                raise Unanswerable(f"its release cannot stand in for it ({str(error).splitlines()[0]})") from None
        return rewritten.sql
    except Unanswerable as why:
        raise refusal(context.library, relation, str(why), why.columns) from None


def _find(context: Context, tree: exp.Expr) -> list[tuple[exp.Table, Relation]]:
    return [(node, table) for node in tree.find_all(exp.Table) if (table := _protected(context, node))]


def _protected(context: Context, table: exp.Table) -> Relation | None:
    if not isinstance(table.this, exp.Identifier) or (not table.db and _is_cte(table)):
        return None
    return context.guard.table([part.name for part in table.parts])


def _is_cte(table: exp.Table) -> bool:
    node: exp.Expr = table
    while node.parent:
        node, child = node.parent, node
        if isinstance(node, exp.With):
            visible = node.expressions[: (child.index or 0) + bool(node.args.get("recursive"))]
        else:
            with_ = node.args.get("with_")
            visible = with_.expressions if with_ and with_ is not child else []
        if any(fold(cte.alias) == fold(table.name) for cte in visible):
            return True
    return False


def _name_outputs(tree: exp.Expr) -> set[int]:
    """Pin the name that each unnamed output has now, before its expression changes."""
    named = set()
    for select in list(tree.find_all(exp.Select)):
        for output in list(select.expressions):
            several = output.find(exp.Columns, exp.Explode, exp.Unnest)
            if not (isinstance(output, exp.Alias | exp.Column | exp.Star) or several):
                name = to_sql(output)
                with suppress(duckdb.ParserException):  # a named window does not parse alone
                    name = duckdb.SQLExpression(name).get_name()
                alias = exp.Alias(alias=exp.to_identifier(name, quoted=True))
                output.replace(alias)
                alias.set("this", output)
                named.add(id(alias))
    return named


def _first_select(tree: exp.Expr) -> exp.Expr:
    while isinstance(tree, exp.SetOperation | exp.Subquery):
        tree = tree.this
    return tree
