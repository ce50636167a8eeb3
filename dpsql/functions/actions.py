"""What each dp_ function does."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext

from dpsql.errors import DPSQLError
from dpsql.functions.protect import protect
from dpsql.functions.request import Arguments, Session, read_request
from dpsql.methods.table import METHODS
from dpsql.releases.library import Library
from dpsql.releases.publish import publish
from dpsql.store.ledger import Account, plain
from dpsql.store.releases import Record, bins_sql

Rows = list[dict[str, object]]


@dataclass(frozen=True)
class Bins:
    """One part of a release, or with None the parts of all its keys."""

    record: Record
    part: int | None

    def query(self, table: str) -> str:
        return bins_sql(self.record, self.part, table)


@dataclass(frozen=True)
class Function:
    positional: tuple[str, ...]
    named: tuple[str, ...]
    run: Callable[[Session, Arguments], Rows | Bins]
    rows_macro: str | None = None  # types the rows; None for a function that gives a release's bins

    def __call__(self, session: Session, arguments: Arguments) -> Rows | Bins:
        for name in self.positional:
            if name not in arguments:
                raise DPSQLError(f"The {name} is NULL. Give it as text, in single quotes.")
        with localcontext(Context(prec=60)):  # sums of ε stay exact, whatever the caller's precision
            return self.run(session, arguments)


def _histogram(session: Session, arguments: Arguments) -> Bins:
    with session.library.store.writing:  # so that the unit cannot change between the check and the count
        request = read_request(session, arguments)
        with session.source(request.table) as source:
            return Bins(publish(session.library, source, request), None)


def _protect(session: Session, arguments: Arguments) -> Rows:
    return [_budget_row(account) for account in protect(session, arguments)]


def _retire(session: Session, arguments: Arguments) -> Rows:
    library = session.library
    with library.store.writing:
        record = library.releases.named(arguments["name"])
        if not record.retired:
            with library.store.transaction():
                library.ledger.append(record.account, "retire", Decimal(0), {"name": record.name})
                library.releases.retire(record)
    return [_release_row(library, library.releases.named(record.name))]


def _budget_row(account: Account) -> dict[str, object]:
    amounts = {"budget": account.budget, "spent": account.spent, "remaining": account.remaining}
    return {"table_name": account.label} | {k: None if v is None else plain(v) for k, v in amounts.items()}


def _release_row(library: Library, record: Record) -> dict[str, object]:
    return {
        "name": record.name,
        "table_name": library.ledger.accounts()[record.account].label,
        "column_name": record.column,
        "method": record.method,
        "eps": plain(record.eps),
        "bins": record.axis.bins,
        "published_at": str(record.published_at),
        "retired": record.retired,
        "by_column": record.by_column,
        "unit": record.unit_column,
        "max_rows": record.max_rows,
    }


def _budget(session: Session, _: Arguments) -> Rows:
    return [_budget_row(account) for account in session.library.ledger.accounts().values()]


def _releases(session: Session, _: Arguments) -> Rows:
    return [_release_row(session.library, record) for record in session.library.releases.all().values()]


def _bins(session: Session, arguments: Arguments) -> Bins:
    record = session.library.releases.named(arguments["name"])
    return Bins(record, record.part(arguments.get("key")))


def _methods(session: Session, _: Arguments) -> Rows:
    columns = ("name", "components", "cost", "best_for", "guarantee")
    return [{column: getattr(method, column) for column in columns} for method in METHODS.values()]


_OPTIONS = ("eps", "method", "lo", "hi", "bins", "width", "keys", "workload", "name")
FUNCTIONS = {
    "dp_histogram": Function(("table", "column"), _OPTIONS, _histogram),
    "dp_histogram_by": Function(("table", "column", "by_column"), _OPTIONS, _histogram),
    "dp_bins": Function(("name",), ("key",), _bins),
    "dp_range": Function(("name", "lo", "hi"), ("key", "confidence"), _bins),
    "dp_protect": Function(("table",), ("budget", "unit", "max_rows"), _protect, "_dp_budget_rows"),
    "dp_budget": Function((), (), _budget, "_dp_budget_rows"),
    "dp_releases": Function((), (), _releases, "_dp_release_rows"),
    "dp_retire": Function(("name",), (), _retire, "_dp_release_rows"),
    "dp_methods": Function((), (), _methods, "_dp_method_rows"),
}
