"""Is a statement a question for Postgres's catalog, or one for the export?"""

import re
from functools import cache

import duckdb
from sqlglot import exp

from dpsql.errors import DPSQLError
from dpsql.server.catalog.casts import NAMED_OIDS
from dpsql.server.catalog.definitions import FUNCTIONS, RELATIONS
from dpsql.server.catalog.parsing import KEYWORD_FUNCTIONS, function_name, names_pg_catalog, parse

# Each of the signs below holds one of these, which are quicker to look for.
_HINTS = (
    *("pg_", "information_schema", "current_", "version", "user", "_privilege", "_description"),
    *("reg", "format_type", "set_config", "quote_", "encoding", "parse_ident"),
)
_WORD = re.compile(r"\w+")
_SOURCES_OF_ROWS = {"generate_series", "exploding_generate_series", "generate_subscripts", "unnest", "string_to_array"}
_POSTGRES_ONLY = (FUNCTIONS | KEYWORD_FUNCTIONS) - {"cardinality", "array_lower", "array_upper"}
_SIGNS = {*_POSTGRES_ONLY, *RELATIONS.values(), *NAMED_OIDS, "pg_catalog", "information_schema"}


def is_for_catalog(sql: str) -> bool:
    """Whether the statement asks about the catalog or the session, and about nothing in the export."""
    if not _has_sign(sql.lower()):
        return False
    try:
        query = parse(sql)
    except DPSQLError:
        return False
    tables, is_prefixed = stored_tables(query), names_pg_catalog(sql)
    if not all(_is_in_catalog(table, is_prefixed) for table in tables):
        return False
    if any(map(_needs_export, query.find_all(exp.Func))):
        return False
    return bool(tables) or is_prefixed or any(map(_is_postgres_only, query.walk()))


def _has_sign(folded: str) -> bool:
    return any(map(folded.__contains__, _HINTS)) and not _SIGNS.isdisjoint(_WORD.findall(folded))


def stored_tables(query: exp.Query) -> list[exp.Table]:
    """The tables that the query reads, other than those that it makes itself."""
    own = {cte.alias for cte in query.find_all(exp.CTE)}
    named = [table for table in query.find_all(exp.Table) if not isinstance(table.this, exp.Func)]
    return [table for table in named if table.db or table.name not in own]


def _is_in_catalog(table: exp.Table, is_prefixed: bool) -> bool:
    if table.db:
        return table.db == "information_schema"
    return ("pg_catalog", table.name) in RELATIONS or (is_prefixed and table.name.startswith("pg_"))


def _needs_export(function: exp.Func) -> bool:
    name = function_name(function)
    if name == "current_setting" and function.expressions and function.expressions[0].is_string:
        return function.expressions[0].name.lower() in _duckdb_settings()
    if isinstance(function.parent, exp.Table):
        return name not in FUNCTIONS and name not in _SOURCES_OF_ROWS
    return name.startswith("dp_")


def _is_postgres_only(node: exp.Expr) -> bool:
    if isinstance(node, exp.Func):
        return function_name(node) in _POSTGRES_ONLY
    if isinstance(node, exp.Column):
        return node.name in KEYWORD_FUNCTIONS and not node.this.args.get("quoted")
    return isinstance(node, exp.ObjectIdentifier)


@cache
def _duckdb_settings() -> frozenset[str]:
    names = duckdb.execute("SELECT lower(name) FROM duckdb_settings()").fetchall()
    return frozenset(name for (name,) in names) - {"search_path", "timezone"}
