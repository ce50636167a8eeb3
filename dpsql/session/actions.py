"""What each dp_ function does."""

from collections.abc import Callable
from dataclasses import dataclass
from decimal import Context, Decimal, localcontext
from functools import partial

from dpsql.errors import DPSQLError
from dpsql.methods.table import METHODS
from dpsql.privacy.epsilon import plain
from dpsql.publishing.publish import publish
from dpsql.publishing.series import publish_periods
from dpsql.releases.bins import Bins, Form
from dpsql.releases.listing import release_row
from dpsql.releases.periods import PeriodForm, PeriodRows
from dpsql.releases.synthetic import Synthetic
from dpsql.session.caller import Arguments, Caller, as_text
from dpsql.session.histogram_call import BY_COLUMN, read_request
from dpsql.session.protect import protect
from dpsql.session.publish_call import read_table_request
from dpsql.session.series_call import read_series_request
from dpsql.store.ledger import Account

Rows = list[dict[str, object]]
Result = Rows | Bins | Synthetic | PeriodRows
_NESTED = ("column", "columns", "queries", *BY_COLUMN)  # the arguments that may be lists or structs


@dataclass(frozen=True)
class Ready:
    """A call whose arguments have been checked."""

    work: Callable[[], Result]
    form: Form | Synthetic | PeriodForm | None = None  # of its rows, where no macro types them

    def __call__(self) -> Result:
        with localcontext(Context(prec=60)):  # sums of ε stay exact, whatever the caller's precision
            return self.work()


@dataclass(frozen=True)
class Function:
    positional: tuple[str, ...]
    named: tuple[str, ...]
    check: Callable[[Caller, Arguments], Ready] | None  # None for one that its macro answers row by row
    rows_macro: str | None = None  # types the rows; None for a function that gives a release's bins

    def ready(self, caller: Caller, arguments: Arguments) -> Ready:
        assert self.check is not None
        plain_ones = {name: value if name in _NESTED else as_text(value) for name, value in arguments.items()}
        if "table" in self.positional:
            caller.table(plain_ones.get("table", ""))
        for name in self.positional:
            if name not in arguments:
                raise DPSQLError(f"The {name} is NULL. Give it as text, in single quotes.")
        return self.check(caller, plain_ones)


def _later(action: Callable[[Caller, Arguments], Rows]) -> Callable[[Caller, Arguments], Ready]:
    return lambda caller, arguments: Ready(partial(action, caller, arguments))


def _histogram(caller: Caller, arguments: Arguments) -> Ready:
    request, listed = read_request(caller, arguments), isinstance(arguments["column"], list)

    def work() -> Bins:
        with caller.source(request.table) as source:
            return Bins(caller.library.open(publish(caller.library, source, request)), as_structs=listed)

    names, types = [column.name for column in request.columns], [column.type for column in request.columns]
    return Ready(work, Form(names, types, request.kind == "by", listed))


def _publish(caller: Caller, arguments: Arguments) -> Ready:
    request = read_table_request(caller, arguments)

    def work() -> Rows:
        with caller.source(request.table) as source:
            return caller.library.whole(publish(caller.library, source, request)).contents()

    return Ready(work)


def _series(caller: Caller, arguments: Arguments) -> Ready:
    request = read_series_request(caller, arguments)

    def work() -> PeriodRows:
        with caller.source(request.table) as source:
            return publish_periods(caller.library, source, request)

    return Ready(work, PeriodForm(request.columns[0].type))


def _synthetic(caller: Caller, arguments: Arguments) -> Ready:
    rows = Synthetic.of(caller.library.whole(caller.library.releases.named(arguments["name"])), arguments.get("rows"))
    return Ready(lambda: rows, rows)


def _bins(caller: Caller, arguments: Arguments) -> Ready:
    release = caller.library.named(arguments["name"])
    bins = Bins(release, release.key_tick(arguments.get("key")))
    return Ready(lambda: bins, bins.form)


def _protect(caller: Caller, arguments: Arguments) -> Rows:
    return [_budget_row(account) for account in protect(caller, arguments)]


def _retire(caller: Caller, arguments: Arguments) -> Rows:
    library = caller.library
    with library.store.writing:
        record = library.releases.named(arguments["name"])
        if not record.retired:
            with library.store.transaction():
                library.ledger.append(record.account, "retire", Decimal(0), {"name": record.name})
                library.releases.retire(record)
    return [release_row(library, library.releases.named(record.name))]


def _budget_row(account: Account) -> dict[str, object]:
    amounts = {"budget": account.budget, "spent": account.spent, "remaining": account.remaining}
    return {"table_name": account.label} | {k: None if v is None else plain(v) for k, v in amounts.items()}


def _budget(caller: Caller, _: Arguments) -> Rows:
    return [_budget_row(account) for account in caller.library.ledger.accounts().values()]


def _ledger(caller: Caller, _: Arguments) -> Rows:
    entries = [(entry, account) for account in caller.library.ledger.accounts().values() for entry in account.entries]
    return [
        {
            "happened_at": str(entry.happened_at),
            "table_name": account.label,
            "event": entry.event,
            "name": entry.detail.get("name") or entry.detail.get("subject", {}).get("column"),
            "eps": plain(entry.eps),
            "delta": float(entry.delta),
        }
        for entry, account in sorted(entries, key=lambda pair: pair[0].number)
    ]


def _releases(caller: Caller, _: Arguments) -> Rows:
    return [release_row(caller.library, record) for record in caller.library.releases.all().values()]


def _methods(caller: Caller, _: Arguments) -> Rows:
    columns = ("name", "components", "cost", "best_for", "guarantee")
    return [{column: getattr(method, column) for column in columns} for method in METHODS.values()]


_BINNING = ("eps", "method", "lo", "hi", "bins", "width", "keys", "workload", "name", "edges")
_OPTIONS, _SERIES_OPTIONS = (*_BINNING, "delta"), ("every", "since", "until", *_BINNING)
_TABLE_OPTIONS = ("eps", "columns", "queries", "delta", "lo", "hi", "keys", "name")
FUNCTIONS = {
    "dp_histogram": Function(("table", "column"), _OPTIONS, _histogram),
    "dp_histogram_by": Function(("table", "column", "by_column"), _OPTIONS, _histogram),
    "dp_publish": Function(("table",), _TABLE_OPTIONS, _publish, "_dp_content_rows"),
    "dp_series": Function(("table", "column", "time_column"), _SERIES_OPTIONS, _series),
    "dp_synthetic": Function(("name",), ("rows",), _synthetic),
    "dp_bins": Function(("name",), ("key",), _bins),
    "dp_range": Function(("name", "lo", "hi"), ("key", "confidence"), None),
    "dp_protect": Function(("table",), ("budget", "unit", "max_rows", "delta"), _later(_protect), "_dp_budget_rows"),
    "dp_budget": Function((), (), _later(_budget), "_dp_budget_rows"),
    "dp_ledger": Function((), (), _later(_ledger), "_dp_ledger_rows"),
    "dp_releases": Function((), (), _later(_releases), "_dp_release_rows"),
    "dp_retire": Function(("name",), (), _later(_retire), "_dp_release_rows"),
    "dp_methods": Function((), (), _later(_methods), "_dp_method_rows"),
}
