"""Publishing: check what is free to check, search, count, add noise, and commit the charge with the result."""

import itertools
import json
from collections.abc import Sequence
from decimal import Decimal
from fractions import Fraction

import numpy as np

from dpsql.errors import DPSQLError, notify
from dpsql.histograms.error_tree import ErrorTree
from dpsql.histograms.histogram import Frame, Histogram
from dpsql.histograms.joint import Ties
from dpsql.privacy.epsilon import LEAST, plain, weak_notices
from dpsql.privacy.noise import variance
from dpsql.privacy.unit import Cap, Unit, row_eps
from dpsql.publishing.frames import histogram_frame, table_frame
from dpsql.publishing.request import Request
from dpsql.publishing.searches import Searches
from dpsql.publishing.whole import measure_whole
from dpsql.releases.library import Library
from dpsql.sources.counting import GENERATED, Counting, Source
from dpsql.sql.quoting import fold
from dpsql.store.ledger import TAG, Entry
from dpsql.store.records import Record, frames_json
from dpsql.store.store import now


def publish(library: Library, source: Source, request: Request) -> Record:
    # One at a time: racing calls can neither overspend, nor change the unit, nor draw the same release twice.
    with library.store.writing:
        if known := _known(library, request):
            return known
        library.store.require_writable()
        names = {fold(column.name) for column in request.columns}
        displaced = [r for r in library.answering(request.table) if set(map(fold, r.columns)) == names]
        record = _draw(library, source, request)
        library.stand_ins.remember(request.table)
    _give_notices(library, request, record, displaced[0] if displaced else None)
    return record


def _draw(library: Library, source: Source, request: Request) -> Record:
    unit = _unit(library, request)
    types = {column.name: request.types[column.name] for column in request.columns}
    cap = Cap.drawn(unit, types) if unit else None
    searches = Searches(library, source, request, cap)
    # The counts of a search from an earlier call may be those of rows that have changed since.
    counted_twice = searches.serve_as_counts and not searches.paid(request.columns[0])
    found = searches.run()
    eps, ties = request.eps - sum(search.eps for search in found.values()), None
    if request.kind == "table":
        frame = table_frame(request, found)
        hints = request.expected.hints(frame) if request.expected else []
        histograms, ties = measure_whole(source, frame, hints, cap, eps)
    else:
        histogram = _measure(source, request, histogram_frame(request, found), cap, eps)
        histograms = [_with_search(histogram, *found.values()) if counted_twice else histogram]
    return _commit(library, request, unit, eps, list(found.values()), histograms, ties)


def _measure(source: Source, request: Request, frame: Frame, cap: Cap | None, eps: Decimal) -> Histogram:
    """Proof sketch. A row is in one cell, tails included, and the method spends `eps` on them all together.

    That is ε per row: privacy/unit.py says why it protects a person.
    """
    layouts = [axis.layout for axis in frame.axes]
    request.check_size(layouts)
    exact = source.count(Counting(list(zip(frame.columns, frame.axes, strict=True)), cap))
    estimate = request.method.run(exact, row_eps(eps, cap.unit if cap else None), request.workload, layouts)
    return Histogram(frame, estimate.counts.astype(float), estimate.error)


def _with_search(histogram: Histogram, search: Entry) -> Histogram:
    """Each key and NULL have been measured twice, so the two are averaged by their precision."""
    (axis,), searched = histogram.frame.axes, variance(Fraction(search.detail["row_eps"]))
    counts, variances, twice = (
        histogram.counts.copy(),
        histogram.error.spreads[0].copy(),
        [*range(axis.bins), axis.null],
    )
    gain = variances[twice] / (variances[twice] + searched)
    counts[twice] += gain * (np.array(search.detail["counts"]) - counts[twice])
    variances[twice] = gain * searched
    return Histogram(histogram.frame, counts, ErrorTree.independent(variances))


def _commit(
    library: Library,
    request: Request,
    unit: Unit | None,
    eps: Decimal,
    searches: Sequence[Entry],
    histograms: Sequence[Histogram],
    ties: Ties | None,
) -> Record:
    with library.store.transaction() as cursor:
        name = request.name or _free_name(library, request)
        detail = {"name": name, "searches": [search.number for search in searches]}
        record = Record(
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
            frames_json=frames_json([histogram.frame for histogram in histograms]),
        )
        library.releases.add(cursor, record, histograms, ties)
    library.keep(record, histograms, ties)
    return record


def _unit(library: Library, request: Request) -> Unit | None:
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
    columns = [column.name for column in request.columns]
    stem = f"{request.table.name}_" + ("_by_".join(reversed(columns)) if request.kind == "by" else "_".join(columns))
    stem = request.table.name if request.kind == "table" else stem
    names = itertools.chain([stem], (f"{stem}_{n}" for n in itertools.count(2)))
    return next(name for name in names if fold(name) not in library.releases.all())


def _give_notices(library: Library, request: Request, release: Record, displaced: Record | None) -> None:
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
    if displaced and displaced.eps > request.eps:
        notify(
            f"Queries now use {release.name!r} in place of {displaced.name!r}, which has a higher eps "
            f"({plain(displaced.eps)}). dp_retire on the new one undoes that."
        )
    if set(TAG.findall(request.table.comment)) - library.ledger.accounts().keys():
        notify(f"{request.table.label} is also in another ledger, whose budget and unit do not apply in this one.")
    if library.store.path is None and request.table.origin and not request.table.origin.startswith("memory:"):
        notify(f"The ledger is in memory, so what {request.table.label} has spent will be forgotten. Open a file.")
