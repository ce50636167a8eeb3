"""sqlglot, without its leniency: what it does not fully understand is not answered."""

import logging
from contextvars import ContextVar

import sqlglot
from sqlglot import exp

from dpsql.rewrite.refusal import Unanswerable
from dpsql.sql.tokens import Statement

_parsing = ContextVar("parsing", default=False)
logging.getLogger("sqlglot").addFilter(lambda _: not _parsing.get())  # it logs each statement that it passes over


def parse(sql: str) -> exp.Expr:
    if "[" in sql:
        _check_lists(Statement(sql, {}))
    parsing = _parsing.set(True)
    try:
        tree = sqlglot.parse_one(sql, dialect="duckdb")
    except (sqlglot.errors.SqlglotError, RecursionError):
        tree = None
    finally:
        _parsing.reset(parsing)
    if tree is None or tree.find(exp.Command):
        raise Unanswerable("this statement names it, in SQL that is too unusual or too deeply nested to rewrite")
    return tree


def _check_lists(statement: Statement) -> None:
    """sqlglot reads IN […] as IN (…), yet the two treat NULL differently."""
    tokens = statement.tokens
    for i in range(1, len(tokens)):
        if tokens[i].text == "[" and tokens[i - 1].is_("in"):
            items = tokens[i + 1 : statement.closing(i)]
            if not all(item.kind.endswith("_const") or item.is_(",", "-") for item in items):
                raise Unanswerable("IN […] is answered on plain literals only; write IN (…)")


def to_sql(node: exp.Expr) -> str:
    return node.sql(dialect="duckdb", comments=False)


def verbatim(sql: str) -> exp.Expr:
    """SQL of dpsql's own making, to stand in a tree just as it is."""
    return exp.Var(this=sql)


def shown(node: exp.Expr) -> str:
    """A part of a query, short enough for a message."""
    sql = to_sql(node)
    return sql if len(sql) <= 80 else f"{sql[:79]}…"


def only(node: exp.Expr, *understood: str) -> bool:
    """Whether a node has no parts but the understood ones."""
    return all(key in understood for key, value in node.args.items() if value)
