"""What every publishing call does around its counting: know itself again, pay, take a name, and give notices."""

import itertools
import json
from collections.abc import Sequence
from decimal import Decimal

from dpsql.errors import DPSQLError, notify
from dpsql.histograms.histogram import Frame
from dpsql.privacy.epsilon import LEAST, plain, weak_notices
from dpsql.privacy.unit import Unit, row_eps
from dpsql.publishing.request import Request
from dpsql.releases.library import Library
from dpsql.sources.counting import GENERATED
from dpsql.sql.quoting import fold
from dpsql.store.ledger import TAG, Entry
from dpsql.store.records import Record, frames_json
from dpsql.store.store import now


def charge(
    library: Library,
    request: Request,
    unit: Unit | None,
    eps: Decimal,
    searches: Sequence[Entry],
    frames: Sequence[Frame],
) -> Record:
    """In the store transaction that then stores the release."""
    name = request.name or _free_name(library, request)
    detail = {"name": name, "searches": [search.number for search in searches]}
    return Record(
        number=len(library.releases.all()) + 1,
        name=name,
        account=library.ledger.record(request.table, "release", eps, detail),
        kind=request.kind,
        method=request.method.name,
        eps=request.eps,
        delta=plain(request.delta_spent),
        covers="all error" if request.method.honest_bars else "noise only",
        published_at=now(),
        retired=False,
        call=json.dumps(request.call),
        unit_column=unit.column if unit else None,
        max_rows=unit.max_rows if unit else None,
        frames_json=frames_json(frames, {column.name: column.sought for column in request.columns}),
    )


def displaced_by(library: Library, request: Request) -> Record | None:
    """The release that has answered for these columns so far."""
    names = {fold(column.name) for column in request.columns}
    return next((r for r in library.answering(request.table) if set(map(fold, r.columns)) == names), None)


def unit_of(library: Library, request: Request) -> Unit | None:
    if (unit := library.ledger.unit(request.table)) is None:
        return None
    column = next((name for name in request.types if fold(name) == fold(unit.column)), None)
    if column is None or request.types[column] == GENERATED:
        label = request.table.label
        raise DPSQLError(f"{label} is protected per {unit.column}, and has no such stored column now. Put it back.")
    if row_eps(request.eps, unit) < LEAST:
        raise DPSQLError(
            f"eps divided by max_rows ({unit.max_rows:,}) is below {LEAST:f}. Raise eps, or lower max_rows."
        )
    return Unit(column, unit.max_rows)


def known_release(library: Library, request: Request) -> Record | None:
    """The release that this same call made before."""
    if request.name is None:
        known = next((record for record in library.published(request.table) if request.is_that_of(record)), None)
    else:
        known = library.releases.all().get(fold(request.name))
        if known and not (known in library.published(request.table) and request.is_that_of(known)):
            raise DPSQLError(
                f"The release {known.name!r} exists with other arguments or column types, and a release never changes. "
                "Give a new name, or read that one with dp_bins."
            )
    if known and known.retired:
        notify(f"The release {known.name!r} is retired and answers no queries. A new name publishes afresh.")
    return known


def _free_name(library: Library, request: Request) -> str:
    table, (first, *others) = request.table.name, (column.name for column in request.columns)
    parts = {"table": [table], "histogram": [table, first, *others]}.get(request.kind, [table, *others, "by", first])
    stem = "_".join(parts)
    names = itertools.chain([stem], (f"{stem}_{n}" for n in itertools.count(2)))
    return next(name for name in names if fold(name) not in library.releases.all())


def give_notices(library: Library, request: Request, release: Record, displaced: Record | None) -> None:
    for weak in weak_notices(request.eps, request.delta_spent):
        notify(weak)
    if left_out := [column.name for column in request.columns if column.name not in release.columns]:
        notify(
            f"{release.name!r} leaves out {', '.join(left_out)}: too few rows agree to find bounds or keys privately. "
            "dp_histogram can publish such a column with lo and hi, or with keys."
        )
    if unit := release.unit:
        notify(
            f"{release.name!r} counts at most {unit.max_rows:,} of the rows of each {unit.column}, chosen at random, "
            "so its counts run low where people have more."
        )
    if displaced and displaced.kind == release.kind == "series":
        notify(
            f"This call differs from that of the series {displaced.name!r} in more than until, so it has started "
            f"{release.name!r}, with a charge of its own. Queries now use the new one."
        )
    elif displaced and displaced.eps > request.eps:
        notify(
            f"Queries now use {release.name!r} in place of {displaced.name!r}, which has a higher eps "
            f"({plain(displaced.eps)}). dp_retire on the new one undoes that."
        )
    if set(TAG.findall(request.table.comment)) - library.ledger.accounts().keys():
        notify(f"{request.table.label} is also in another ledger, whose budget and unit do not apply in this one.")
    if library.store.path is None and request.table.origin and not request.table.origin.startswith("memory:"):
        notify(f"The ledger is in memory, so what {request.table.label} has spent will be forgotten. Open a file.")
