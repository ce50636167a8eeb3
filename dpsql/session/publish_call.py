"""Checking the arguments of dp_publish. Each check is on them and the schema, so it is free."""

import hashlib
from collections.abc import Mapping

from dpsql.axes.types import column_type, public_type
from dpsql.errors import DPSQLError
from dpsql.methods.table import DEFAULT_METHOD, find_method
from dpsql.privacy.epsilon import parse_delta, parse_epsilon
from dpsql.publishing.request import Request
from dpsql.session.caller import Arguments, Caller, as_text, find_column
from dpsql.session.expected import Expected
from dpsql.session.histogram_call import TEXTS, by_column, read_column, read_name
from dpsql.sql.catalog import Relation
from dpsql.sql.quoting import fold, quote_text

_MOST_COLUMNS, _MOST_BINS, _MOST_QUERIES = 100, 2**14, 1000


def read_table_request(caller: Caller, arguments: Arguments) -> Request:
    get, table = arguments.get, caller.table(arguments["table"])
    types, eps, delta = caller.types(table), parse_epsilon(get("eps")), parse_delta(get("delta", 0))
    named = _columns(caller, table, types, get("columns"))
    given = by_column(arguments, list(named), keyed=False)
    keyless = [name for name, sql in named.items() if sql in TEXTS and "keys" not in given[name] and not delta]
    unfit = [name for name, sql in named.items() if not (column_type(sql) or sql in (*TEXTS, "BOOLEAN"))]
    if keyless or unfit:
        raise _cannot_publish(named, keyless, unfit)
    columns = [read_column(caller, table, name, sql, given[name], delta, False) for name, sql in named.items()]
    if large := [column.name for column in columns if column.least_layout(alone=False).bins > _MOST_BINS]:
        raise DPSQLError(f"{large[0]} has over {_MOST_BINS:,} keys. Give fewer, or publish it with dp_histogram.")
    queries = _queries(get("queries", []))
    distinct = sorted({query.strip().rstrip(";") for query in queries})
    return Request(
        table=table,
        types=types,
        kind="table",
        columns=columns,
        eps=eps,
        delta=delta,
        method=find_method(DEFAULT_METHOD),
        workload=hashlib.sha256("\0".join(distinct).encode()).hexdigest(),
        name=read_name(arguments),
        expected=Expected.read(caller.catalog.zone, table.name, queries),
    )


def _columns(caller: Caller, table: Relation, types: Mapping[str, str], typed: object) -> dict[str, str]:
    """Their names and types, in the table's order. The unit's column is left out."""
    if typed is None:
        named = {name: public_type(sql) for name, sql in types.items()}
    elif isinstance(typed, list) and typed and None not in typed:
        named = dict(find_column(table, types, as_text(name)) for name in typed)
    else:
        raise DPSQLError("columns must be a list of names, such as columns=>['age', 'sex'].")
    unit = caller.library.ledger.unit(table)
    kept = {name: named[name] for name in types if name in named and not (unit and fold(unit.column) == fold(name))}
    if not 1 <= len(kept) <= _MOST_COLUMNS:
        raise DPSQLError(
            f"dp_publish takes 1 to {_MOST_COLUMNS} columns besides the unit's, and this makes {len(kept):,}. "
            "Choose them with columns=>['a', 'b']."
        )
    return kept


def _cannot_publish(named: Mapping[str, str], keyless: list[str], unfit: list[str]) -> DPSQLError:
    lines = [f"{name} is {named[name].lower()}, which has no bins." for name in unfit]
    if keyless:
        lines.append(
            f"Text needs keys: {', '.join(keyless)}. Give the public ones, as keys=>{{{keyless[0]}: ['a', 'b']}}, "
            "or let delta=>1e-9 find the common ones."
        )
    others = ", ".join(quote_text(name) for name in named if name not in (*keyless, *unfit))
    lines += [f"To leave {'these' if len(keyless + unfit) > 1 else 'it'} out, give columns=>[{others}]."] * bool(others)
    return DPSQLError("\n".join([*lines, "Nothing was charged."]))


def _queries(given: object) -> list[str]:
    queries = [given] if isinstance(given, str) else given
    if not (isinstance(queries, list) and len(queries) <= _MOST_QUERIES and all(isinstance(q, str) for q in queries)):
        raise DPSQLError(f"queries must be a list of up to {_MOST_QUERIES:,} SELECTs, each as text.")
    return [query for query in queries if query.strip()]
