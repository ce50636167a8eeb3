"""A question for the catalog, from Postgres's SQL to DuckDB's."""

import re
from functools import lru_cache

from sqlglot import ErrorLevel, exp

from dpsql.errors import DPSQLError, did_you_mean
from dpsql.server.catalog.casts import array_of, call, translate_cast
from dpsql.server.catalog.definitions import FUNCTIONS, RELATIONS
from dpsql.server.catalog.naming import name_columns, outputs_of
from dpsql.server.catalog.parsing import KEYWORD_FUNCTIONS, function_name, parse
from dpsql.server.catalog.routing import stored_tables

_DUCKDB_NAMES = {"json_build_object": "json_object", "json_build_array": "json_array", "btrim": "trim"}
_PLACEHOLDERS = {"%s": "concat", "%I": "quote_ident", "%L": "quote_literal"}


@lru_cache(256)
def translate(sql: str) -> str:
    query = parse(sql)
    name_columns(query, sql)
    for table in stored_tables(query):
        _point_at_stored(table)
    for source in query.find_all(exp.Table, exp.Unnest):
        _name_only_column(source)
    shown = {id(value) for output in outputs_of(query) for value in _values_of(output)}
    for node in reversed(list(query.dfs())):  # children first
        changed = _translated(node, id(node) in shown)
        if changed is not node:
            node.replace(changed)
    return query.sql("duckdb", identify=True, comments=False, unsupported_level=ErrorLevel.IGNORE)


def _point_at_stored(table: exp.Table) -> None:
    place = (table.db or "pg_catalog", table.name)
    if place not in RELATIONS:
        hint = did_you_mean(table.name, (name for schema, name in RELATIONS if schema == place[0]))
        raise DPSQLError(f"This server's catalog has no relation {'.'.join(place)}.{hint}")
    if not table.alias:
        table.set("alias", exp.TableAlias(this=exp.to_identifier(table.name)))
    _fill_in_tableoid(table, ".".join(place))
    table.set("this", exp.to_identifier(RELATIONS[place]))
    table.set("db", None)
    table.set("catalog", None)


def _fill_in_tableoid(table: exp.Table, name: str) -> None:
    """In Postgres, each table has this hidden column, which holds its own oid."""
    for column in list((table.parent_select or table).find_all(exp.Column)):
        if column.name == "tableoid" and column.table in ("", table.alias):
            column.replace(call("_regclass_in", exp.Literal.string(name)))


def _name_only_column(source: exp.Expr) -> None:
    """In Postgres, the alias of a function that gives one column names that column too."""
    alias = source.args.get("alias")
    gives_one_column = isinstance(source, exp.Unnest) or isinstance(source.this, exp.GenerateSeries)
    if gives_one_column and alias and not alias.columns:
        alias.set("columns", [alias.this.copy()])


def _values_of(node: exp.Expr) -> list[exp.Expr]:
    """The expressions whose value may become that of this one."""
    if isinstance(node, exp.Alias | exp.Paren):
        return _values_of(node.this)
    if isinstance(node, exp.Case):
        branches = [branch.args["true"] for branch in node.args["ifs"]] + [node.args.get("default")]
        return [value for branch in branches if branch for value in _values_of(branch)]
    return [node]


def _translated(node: exp.Expr, is_output: bool) -> exp.Expr:
    match node:
        case exp.Cast():
            return translate_cast(node, is_output)
        case exp.Any() | exp.All() if node.this.unnest().is_string:
            return type(node)(this=exp.paren(array_of(node.this), copy=False))
        case exp.Table(this=exp.GenerateSeries() as series):  # DuckDB's table function takes no subquery
            bounds = [series.args[name] for name in ("start", "end", "step") if series.args.get(name)]
            numbers = exp.alias_(call("unnest", call("generate_series", *bounds)), "generate_series")
            return exp.Subquery(this=exp.select(numbers), alias=node.args.get("alias"))
        case exp.Table(this=exp.StringToArray() as parts):  # in Postgres, any function may stand in FROM
            return exp.Subquery(this=exp.select(exp.alias_(parts, node.alias)), alias=node.args.get("alias"))
        case exp.Like() | exp.ILike() if not isinstance(node.parent, exp.Escape):
            return exp.Escape(this=node.copy(), expression=exp.Literal.string("\\"))
        case exp.Format(this=exp.Literal()):
            return _formatted(node.this.name, node.expressions)
        case exp.Anonymous() if function_name(node) in _DUCKDB_NAMES:
            return call(_DUCKDB_NAMES[function_name(node)], *node.expressions)
        case exp.Dot(this=exp.Identifier() | exp.Column(), expression=exp.Func()):  # a function, with its schema
            return node.expression  # type: ignore[no-any-return]
        case exp.Column() if node.table:
            node.set("db", None)
        case exp.Column() if node.name in KEYWORD_FUNCTIONS and not node.this.args.get("quoted"):
            return call(f"_{node.name}")
        case exp.Func() if function_name(node) in KEYWORD_FUNCTIONS:
            return call(f"_{function_name(node)}")
        case exp.Func() if function_name(node) in FUNCTIONS and not isinstance(node, exp.Anonymous):
            return call(function_name(node), *node.iter_expressions())
    return node


def _formatted(template: str, arguments: list[exp.Expr]) -> exp.Expr:
    parts: list[exp.Expr] = []
    unused = list(arguments)
    for part in re.split("(%.)", template):
        if part in _PLACEHOLDERS and unused:
            parts.append(call(_PLACEHOLDERS[part], unused.pop(0)))
        elif part == "%%" or not part.startswith("%"):
            parts.append(exp.Literal.string(part.removeprefix("%")))
        else:
            raise DPSQLError(f"format() cannot fill {part} here. Use %s, %I or %L, with one value for each.")
    return call("concat", *parts)
