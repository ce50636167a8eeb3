"""What each dp_ function does. Arguments arrive as the text of their SQL values; a NULL one is left out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from decimal import Decimal

from dpsql.axes.arguments import read_shape
from dpsql.axes.types import ColumnType, column_type
from dpsql.catalog import STORE_SCHEMA, Catalog, Relation
from dpsql.errors import DPSQLError, did_you_mean
from dpsql.methods.table import DEFAULT_METHOD, METHODS, find_method, parse_workload
from dpsql.privacy.epsilon import parse_epsilon
from dpsql.quoting import fold
from dpsql.releases.library import Library
from dpsql.releases.publish import Request, publish
from dpsql.sources.local import LocalTable
from dpsql.store.ledger import Account, plain
from dpsql.store.releases import Record

Arguments = Mapping[str, str]
Rows = list[dict[str, object]]


@dataclass(frozen=True)
class Session:
    """The caller's side of a call."""

    library: Library
    catalog: Catalog
    zone: str


@dataclass(frozen=True)
class Function:
    positional: tuple[str, ...]
    named: tuple[str, ...]
    run: Callable[[Session, Arguments], Rows | Record]
    rows_macro: str | None = None  # types the rows; None for a function that gives a release's bins

    def __call__(self, session: Session, arguments: Arguments) -> Rows | Record:
        for name in self.positional:
            if name not in arguments:
                raise DPSQLError(f"The {name} is NULL. Give it as text, in single quotes.")
        return self.run(session, arguments)


def find_table(session: Session, typed: str) -> Relation:
    table = session.catalog.find(typed)
    if table.definition is not None:
        raise DPSQLError(
            f"{table.label} is a view, and a view can turn one person's row into many. "
            "Use the table under it, or make a table with CREATE TABLE … AS."
        )
    if table.database == "temp":
        raise DPSQLError(f"{typed} is temporary, so no ledger can follow it. Make it with CREATE TABLE.")
    if table.schema == STORE_SCHEMA:
        raise DPSQLError(f"{typed} is one of dpsql's own tables. Name a table of your data.")
    return table


def read_request(session: Session, arguments: Arguments) -> Request:
    """Every check here is on the arguments and the schema, so it is free."""
    table = find_table(session, arguments.get("table", ""))
    with session.library.store.cursor() as cursor:
        column, type_ = _find_column(table, LocalTable(cursor, table).columns(), arguments.get("column", ""))
    name = arguments.get("name")
    if name is not None and not (name.strip() and name.isprintable()):
        raise DPSQLError("A release's name must be printable text, such as name=>'ages_2026'.")
    get = arguments.get
    return Request(
        table=table,
        column=column,
        type=type_,
        eps=parse_epsilon(get("eps")),
        method=find_method(get("method", DEFAULT_METHOD)),
        workload=parse_workload(get("workload", "range")),
        shape=read_shape(type_, get("lo"), get("hi"), get("width"), get("bins"), session.zone),
        name=name,
    )


def _find_column(table: Relation, columns: Mapping[str, str], typed: str) -> tuple[str, ColumnType]:
    column = next((name for name in columns if fold(name) == fold(typed)), None)
    if column is None:
        hint = did_you_mean(typed, columns) or f" DESCRIBE {table.label} lists them."
        raise DPSQLError(f"{table.label} has no column {typed!r}.{hint}")
    type_ = column_type(columns[column])
    if type_ is None:
        kind = columns[column].partition("(")[0]  # an ENUM's values are not public
        raise DPSQLError(
            f"{table.label}.{column} has the type {kind}, which has no bins. "
            "Publish a column of integers, decimals, floats, dates or timestamps."
        )
    return column, type_


def _histogram(session: Session, arguments: Arguments) -> Record:
    request = read_request(session, arguments)
    with session.library.store.cursor() as cursor:
        return publish(session.library, LocalTable(cursor, request.table), request)


def _protect(session: Session, arguments: Arguments) -> Rows:
    library, table = session.library, find_table(session, arguments["table"])
    budget = _read_budget(arguments["budget"]) if "budget" in arguments else None
    with library.store.writing:
        accounts = library.ledger.of(table)
        spent = max((account.spent for account in accounts), default=Decimal(0))
        if budget is not None and budget < spent:
            raise DPSQLError(
                f"{table.label} has already spent {plain(spent)}, and nothing gives that back. "
                f"Set a budget of {plain(spent)} or more."
            )
        if not accounts or (budget is not None and any(account.budget != budget for account in accounts)):
            with library.store.transaction():
                library.ledger.record(table, "protect", Decimal(0), {} if budget is None else {"budget": plain(budget)})
        return [_budget_row(account) for account in library.ledger.of(table)]


def _read_budget(text: str) -> Decimal:
    """A budget of zero locks a table."""
    return Decimal(0) if "0" in text and not text.strip("0.") else parse_epsilon(text, "budget")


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
    }


def _budget(session: Session, _: Arguments) -> Rows:
    return [_budget_row(account) for account in session.library.ledger.accounts().values()]


def _releases(session: Session, _: Arguments) -> Rows:
    return [_release_row(session.library, record) for record in session.library.releases.all().values()]


def _bins(session: Session, arguments: Arguments) -> Record:
    return session.library.releases.named(arguments["name"])


def _methods(session: Session, _: Arguments) -> Rows:
    columns = ("name", "components", "cost", "best_for", "guarantee")
    return [{column: getattr(method, column) for column in columns} for method in METHODS.values()]


FUNCTIONS = {
    "dp_histogram": Function(
        ("table", "column"), ("eps", "method", "lo", "hi", "bins", "width", "workload", "name"), _histogram
    ),
    "dp_bins": Function(("name",), (), _bins),
    "dp_protect": Function(("table",), ("budget",), _protect, "_dp_budget_rows"),
    "dp_budget": Function((), (), _budget, "_dp_budget_rows"),
    "dp_releases": Function((), (), _releases, "_dp_release_rows"),
    "dp_retire": Function(("name",), (), _retire, "_dp_release_rows"),
    "dp_methods": Function((), (), _methods, "_dp_method_rows"),
}
