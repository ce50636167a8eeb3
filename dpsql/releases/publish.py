"""Publishing: check what is free to check, find bounds, count, add noise, and commit the charge with the result."""

import itertools
import json
from dataclasses import dataclass
from decimal import ROUND_CEILING, Decimal
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.arguments import MOST_BINS, Shape
from dpsql.axes.choose import choose_grid, with_found_bounds
from dpsql.axes.grid import Grid
from dpsql.axes.keys import Keys, KeyType, keys_axis
from dpsql.axes.types import ColumnType
from dpsql.catalog import Relation
from dpsql.errors import DPSQLError, notify
from dpsql.methods.table import Method
from dpsql.privacy.budget import Budget
from dpsql.privacy.epsilon import STEP, weak_notice
from dpsql.privacy.noise import measure
from dpsql.privacy.unit import Unit, row_eps
from dpsql.quoting import fold
from dpsql.releases.bounds import search_bounds
from dpsql.releases.library import Library
from dpsql.sources.counting import TAILS, Cells, Counting, Source
from dpsql.store.ledger import TAG, Entry, plain
from dpsql.store.releases import Arrays, Record, axis_json, range_facts
from dpsql.store.store import now


@dataclass(frozen=True)
class Request:
    """A call of dp_histogram whose arguments have been checked."""

    table: Relation
    column: str
    type: ColumnType
    eps: Decimal
    method: Method
    workload: str
    shape: Shape
    name: str | None
    by: tuple[str, Keys] | None
    unit: Unit | None

    @property
    def axis(self) -> Grid | None:
        """None while a bound is still to be found."""
        if isinstance(self.type, KeyType):
            return keys_axis(self.type.sql, self.type.keys, self.type.enum)
        return None if None in (self.shape.lo, self.shape.hi) else choose_grid(self.type, self.shape)

    @property
    def subject(self) -> dict[str, str | None]:
        """What a search for bounds depends on."""
        name = self.name and fold(self.name)
        return {"column": fold(self.column), "type": self.type.sql, "eps": plain(self.eps), "name": name}

    @property
    def call(self) -> dict[str, object]:
        """The arguments in one spelling, so that the same call is known again."""
        axis, shape = self.axis, self.shape
        bins = axis_json(axis) if axis else [str(part) for part in (shape.lo, shape.hi, shape.width, shape.bins)]
        by = self.by and [fold(self.by[0]), axis_json(self.by[1])]
        return {**self.subject, "method": self.method.name, "workload": self.workload, "bins": bins, "by": by}


def publish(library: Library, source: Source, request: Request) -> Record:
    # One at a time: racing calls can neither overspend nor draw the same release twice.
    with library.store.writing:
        if known := _known(library, request):
            return known
        library.store.require_writable()
        before = [
            r for r in library.answering(request.table, request.column) if r.by_column == (request.by and request.by[0])
        ]
        record = _draw(library, source, request)
        library.stand_ins.remember(request.table)
    _give_notices(library, request, record, before[0] if before else None)
    return record


def _draw(library: Library, source: Source, request: Request) -> Record:
    axis, search = request.axis, None
    if axis is None:
        request.method.check_size(request.shape.bins or 1)
        search = _unused_search(library, request) or _search(library, source, request)
        axis = _found_axis(request, search)
    eps = request.eps - (search.eps if search else 0)
    library.ledger.require(request.table, eps)
    request.method.check_size(axis.bins)
    keys = request.by[1] if request.by else None
    if keys and axis.bins * keys.bins > MOST_BINS:
        raise DPSQLError(f"{keys.bins:,} keys of {axis.bins:,} bins each make more than {MOST_BINS:,}. Use fewer bins.")
    arrays, tails = _add_noise(source, request, axis, eps)
    with library.store.transaction() as cursor:
        name = request.name or _free_name(library, request)
        account = library.ledger.record(
            request.table, "release", eps, {"name": name, "search": search and search.number}
        )
        record = Record(
            number=len(library.releases.all()) + 1,
            name=name,
            account=account,
            column=request.column,
            method=request.method.name,
            eps=request.eps,
            bins_eps=eps,
            published_at=now(),
            retired=False,
            call=json.dumps(request.call),
            axis_json=axis_json(axis),
            tails=tails,
            by_column=request.by[0] if request.by else None,
            by_json=axis_json(keys) if keys else None,
            range_facts=range_facts(axis, keys, tails, row_eps(eps, request.unit), request.method.honest_bars),
            unit_column=request.unit.column if request.unit else None,
            max_rows=request.unit.max_rows if request.unit else None,
        )
        library.releases.add(cursor, record, arrays)
    return record


def _add_noise(source: Source, request: Request, axis: Grid, charged: Decimal) -> tuple[Arrays, list[list[float]]]:
    """Proof sketch. A row is in one part, and there in the bins or in one tail, so each of those may have all of ε.

    That is ε per row: privacy/unit.py says why it protects a person.
    """
    eps = row_eps(charged, request.unit)
    exact = source.count(Counting(request.column, axis, request.by, request.unit)).reshape(-1, axis.bins + TAILS)
    if request.by:
        exact = np.delete(exact, request.by[1].bins, axis=0)  # nothing lies below a key
    estimates = [request.method.run(part[: axis.bins], eps, request.workload) for part in exact]
    counts, details = np.array([e.counts for e in estimates]), np.array([e.details() for e in estimates])
    tails = measure(exact[:, axis.bins :].ravel(), Budget(eps)).reshape(-1, TAILS).astype(float)
    tails[:, :2] *= [axis.first > axis.type.least, axis.last < axis.type.most]  # no value lies beyond its type
    if request.by and request.by[1].last == request.by[1].type.most:  # nor is a boolean anything but its keys
        counts[-2] = details[-2] = tails[-2] = 0
    return {"_dp_count": counts, "_dp_prefix": counts.cumsum(axis=1), "_dp_detail": details}, tails.tolist()


def _known(library: Library, request: Request) -> Record | None:
    """The release that this same call made before."""
    own, call = library.published(request.table), request.call
    if request.name is None:
        known = next((record for record in own if json.loads(record.call) == call), None)
    else:
        known = library.releases.all().get(fold(request.name))
        if known and not (known in own and json.loads(known.call) | {"name": call["name"]} == call):
            raise DPSQLError(
                f"The release {known.name!r} exists with other arguments, and a release never changes. "
                "Give a new name, or read that one with dp_bins."
            )
    if known and known.retired:
        notify(f"The release {known.name!r} is retired and answers no queries. A new name publishes afresh.")
    return known


def _free_name(library: Library, request: Request) -> str:
    stem = f"{request.table.name}_{request.column}" + (f"_by_{request.by[0]}" if request.by else "")
    names = itertools.chain([stem], (f"{stem}_{n}" for n in itertools.count(2)))
    return next(name for name in names if fold(name) not in library.releases.all())


def _unused_search(library: Library, request: Request) -> Entry | None:
    """A search that was paid for and that no release has counted as part of its own ε."""
    entries = [entry for account in library.ledger.of(request.table)[:1] for entry in account.entries]
    used = {entry.detail["search"] for entry in entries if entry.event == "release"}
    searches = (entry for entry in entries if entry.event == "bounds" and entry.number not in used)
    return next((entry for entry in searches if entry.detail["subject"] == request.subject), None)


def _search(library: Library, source: Source, request: Request) -> Entry:
    """Search, and commit the charge before anything can depend on the result."""
    library.ledger.require(request.table, request.eps)

    def count(cells: Cells) -> NDArray[np.int64]:
        return source.count(Counting(request.column, cells, unit=request.unit))

    search = search_bounds(request.type, count, row_eps(request.eps, request.unit))
    cost = request.eps * search.share.numerator / search.share.denominator
    detail = {"subject": request.subject, "bounds": search.bounds and [str(bound) for bound in search.bounds]}
    with library.store.transaction():
        library.ledger.record(request.table, "bounds", cost.quantize(STEP, ROUND_CEILING), detail)
    if search.failure:
        raise search.failure
    return library.ledger.of(request.table)[0].entries[-1]


def _found_axis(request: Request, search: Entry) -> Grid:
    if search.detail["bounds"] is None:
        raise DPSQLError(
            f"{request.table.label}.{request.column} has too few rows to find bounds privately at eps "
            f"{plain(request.eps)}; the search spent {plain(search.eps)}.\n"
            "Give lo and hi from what is publicly known of the column, such as lo=>0, hi=>119 for ages."
        )
    lo, hi = map(Fraction, search.detail["bounds"])
    return choose_grid(request.type, with_found_bounds(request.type, request.shape, (lo, hi)))


def _give_notices(library: Library, request: Request, release: Record, displaced: Record | None) -> None:
    if weak := weak_notice(request.eps):
        notify(weak)
    if unit := request.unit:
        notify(
            f"{release.name!r} counts at most {unit.max_rows:,} of the rows of each {unit.column}, chosen at random, "
            "so its counts run low where people have more."
        )
    if displaced and displaced.eps > request.eps:
        notify(
            f"Queries now use {release.name!r} in place of {displaced.name!r}, which has a higher eps "
            f"({plain(displaced.eps)}). dp_retire on the new one undoes that."
        )
    if set(TAG.findall(request.table.comment)) - library.ledger.accounts().keys():
        notify(f"{request.table.label} is also in another ledger, whose budget and unit do not apply in this one.")
    if library.store.path is None and request.table.origin and not request.table.origin.startswith("memory:"):
        notify(f"The ledger is in memory, so what {request.table.label} has spent will be forgotten. Open a file.")
