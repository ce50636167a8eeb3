"""The DataFrames among a caller's variables, which a statement may name as tables."""

import inspect
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping

from dpsql.errors import DPSQLError
from dpsql.python.frames import Frames
from dpsql.sql.catalog import Catalog
from dpsql.sql.tokens import Statement, Token

_FRAME_TYPES = {"pandas": ("DataFrame",), "polars": ("DataFrame", "LazyFrame"), "pyarrow": ("Table", "RecordBatch")}
# They pass on SQL that someone else wrote. `sql` is JupySQL.
_GO_BETWEENS = {"dpsql", "pandas", "polars", "sqlalchemy", "sql", "ploomber_core", "IPython"}
_PUBLISHERS = ("dp_histogram", "dp_histogram_by", "dp_publish", "dp_protect", "dp_series")


def named_frames(statement: Statement) -> dict[str, object]:
    """The callers' frames whose names stand where a table's could."""
    found = {name: _variable(name) for name in {*_read_names(statement), *_published_names(statement)}}
    return {name: value for name, value in found.items() if _is_frame(value)}


def _variable(name: str) -> object:
    """The nearest caller that has the name decides, by its locals and then its globals."""
    caller = inspect.currentframe()
    while caller := caller and caller.f_back:
        if str(caller.f_globals.get("__name__")).partition(".")[0] in _GO_BETWEENS:
            continue
        code = (
            caller.f_code
        )  # reading a function's f_locals keeps all their values alive, so it is done only if need be
        is_function = code.co_flags & inspect.CO_OPTIMIZED
        may_be_local = not is_function or name in code.co_varnames + code.co_cellvars + code.co_freevars
        for scope in (caller.f_locals if may_be_local else {}, caller.f_globals):
            if name in scope:
                return scope[name]
    return None


def to_lend(
    statement: Statement, named: Mapping[str, object], catalog: Callable[[], Catalog], frames: Frames
) -> dict[str, object]:
    """Those that no table hides. The catalog is read only if there are any."""
    if not named:
        return {}
    tables = catalog()
    lent = {name: frame for name, frame in named.items() if not tables.resolve([name])}
    for name, frame in lent.items():
        if registered := frames.protected_as(frame):
            remedy = f"Ask {registered}." if tables.resolve([registered]) else _registering(registered, name)
            raise DPSQLError(f"The variable {name} holds the rows of {registered}, which is protected. {remedy}")
        if frames.is_protected(name):
            raise DPSQLError(f"{name} is the name of a protected table, and of a variable. {_registering(name, name)}")
        if name in _published_names(statement):
            raise DPSQLError(f"{name} is a Python variable, so no ledger can follow it. {_registering(name, name)}")
    return lent


def _registering(table: str, variable: str) -> str:
    return f"Call con.register({table!r}, {variable}) first."


def _is_frame(value: object) -> bool:
    """A library that was never imported has made no frame."""
    return any(
        isinstance(value, getattr(sys.modules.get(library), name, ()))
        for library, names in _FRAME_TYPES.items()
        for name in names
    )


def _read_names(statement: Statement) -> Iterator[str]:
    tokens = statement.tokens
    ctes = {name.word for name, a, b in _triples(statement) if a.is_("as") and b.is_("(", "materialized")}
    for i in statement.table_places():
        is_defined = statement.starts("create", "drop", "alter") and tokens[i - 1].is_("table")
        is_bare = i + 1 == len(tokens) or not tokens[i + 1].is_(".", "(")
        if is_bare and not is_defined and (statement.creates("table") or tokens[i].word not in ctes):
            yield tokens[i].unquoted


def _published_names(statement: Statement) -> list[str]:
    return [table.unquoted for call, _, table in _triples(statement) if call.is_(*_PUBLISHERS)]


def _triples(statement: Statement) -> Iterable[tuple[Token, Token, Token]]:
    tokens = statement.tokens
    return zip(tokens, tokens[1:], tokens[2:], strict=False)
