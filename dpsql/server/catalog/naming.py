"""The names that Postgres gives to the columns of a result."""

from sqlglot import exp

from dpsql.server.catalog.parsing import function_name

_UNNAMED = "?column?"


def outputs_of(query: exp.Expr) -> list[exp.Expr]:
    """The select lists from which the rows of the query come."""
    if isinstance(query, exp.SetOperation):
        return outputs_of(query.left) + outputs_of(query.right)
    return outputs_of(query.this) if isinstance(query, exp.Subquery) else list(query.expressions)


def name_columns(query: exp.Query, sql: str) -> None:
    for select in list(query.find_all(exp.Select)):
        for output in list(select.expressions):
            if not isinstance(output, exp.Alias | exp.Column | exp.Star):
                alias = exp.Alias(alias=exp.to_identifier(_name(output, sql), quoted=True))
                output.replace(alias)
                alias.set("this", output)


def _name(node: exp.Expr, sql: str) -> str:
    match node:
        case exp.Alias() | exp.Column() | exp.Dot():
            last = node.expression if isinstance(node, exp.Dot) else None
            return _name(last, sql) if isinstance(last, exp.Func) else node.alias_or_name
        case exp.Cast():
            inner = _name(node.this, sql)
            return node.to.sql("postgres").lower().strip('"') if inner == _UNNAMED else inner
        case exp.Subquery():
            return _name(outputs_of(node)[0], sql) if outputs_of(node) else _UNNAMED
        case exp.Paren() | exp.Bracket() | exp.Window() | exp.Filter():
            return _name(node.this, sql)
        case exp.Func() if "start" in node.meta:  # as typed, since sqlglot has names of its own
            return sql[node.meta["start"] : node.meta["end"] + 1].strip('"').lower()
        case exp.Func() if not isinstance(node, exp.Binary):
            return function_name(node)
    return _UNNAMED
