"""A series: one release whose time axis grows.

Proof sketch. A call counts only the rows whose time lies from the stored end of the last period up to a later one, and
stores that as the new end in the transaction that stores the noisy counts. So over all calls a row is counted at most
once, as long as its time never changes, and the call that counts it spends ε on it. The other calls never see it: they
depend on it only through what is published. Hence the whole series costs one ε. Noise that was drawn for a call that
did not commit was never shown.

One person's rows lie in many periods. So with a unit each call that adds periods caps their rows, and is charged.
"""

import math
from dataclasses import replace
from datetime import UTC, datetime
from decimal import Decimal
from fractions import Fraction

from dpsql.axes.layout import Layout
from dpsql.axes.shape import MOST_BINS, read_bound, read_value
from dpsql.axes.timeline import Timeline
from dpsql.errors import DPSQLError, notify
from dpsql.histograms.batches import Batch, timeline_of
from dpsql.histograms.error_tree import Floats
from dpsql.histograms.histogram import Frame
from dpsql.methods.series import measure_periods
from dpsql.privacy.unit import Cap, Unit, row_eps
from dpsql.publishing import recording
from dpsql.publishing.frames import histogram_frame
from dpsql.publishing.request import Request
from dpsql.publishing.series_request import SeriesRequest
from dpsql.releases.library import Library
from dpsql.releases.periods import PeriodRows
from dpsql.sources.counting import Counting, Source
from dpsql.sql.quoting import fold
from dpsql.store.records import Record, frames_json
from dpsql.store.series import SoFar
from dpsql.store.store import now

_DAYS_PLANNED, _PERIODS_PLANNED = 3653, 4096  # default bins leave a series room for at least so many


def publish_periods(library: Library, source: Source, request: SeriesRequest) -> PeriodRows:
    with library.store.writing:  # one at a time, so that no two calls start from the same end
        known = recording.known_release(library, request)
        frame = known.frames[0] if known else _empty_frame(request)
        so_far = library.releases.so_far(known) if known else SoFar()
        timeline = timeline_of(frame)
        periods = timeline.next_periods(request.every, _until(request, timeline))
        if not periods.bins and not known:
            notify("No whole period lies from since to until, so nothing is published or charged yet.")
        if not periods.bins or (known and known.retired):
            return PeriodRows(timeline, so_far.totals)
        answering = recording.displaced_by(library, request)
        if answering and not known and not request.name:
            _require_same_types(request, answering)
        record, so_far = _add(library, source, request, known, frame, periods, so_far)
        library.stand_ins.remember(request.table)
    recording.give_notices(library, request, record, None if known else answering)
    if known and answering and answering.number != known.number:
        notify(f"Queries use the newer {answering.name!r}, not {known.name!r}. dp_retire on that one undoes it.")
    if not known:
        _tell_of_a_fixed_release(library, request)
    return PeriodRows(timeline.followed_by(periods), so_far.totals)


def _tell_of_a_fixed_release(library: Library, request: SeriesRequest) -> None:
    time = request.columns[0]
    chosen = library.choose(request.table, {time.name: time.type.sql})
    if chosen and chosen.record.kind != "series":
        notify(
            f"Queries on {time.name} alone use {chosen.record.name!r}, which comes first and does not grow. "
            "dp_retire on it lets the series answer them."
        )


def _add(
    library: Library,
    source: Source,
    request: SeriesRequest,
    known: Record | None,
    frame: Frame,
    periods: Timeline,
    so_far: SoFar,
) -> tuple[Record, SoFar]:
    library.store.require_writable()
    unit = recording.unit_of(library, request)
    charge = Decimal(0) if known and not unit and _is_paid(library, request, known) else request.eps
    library.ledger.require(request.table, charge)
    grown = _with_time(frame, timeline_of(frame).followed_by(periods))
    _check_room(grown, known)
    batch, memory = _measure(source, request, _with_time(frame, periods), unit, so_far)
    with library.store.transaction() as tables:
        if known is None:
            record = recording.charge(library, request, unit, charge, [], [grown])
        else:
            library.ledger.record(request.table, "periods", charge, {"name": known.name})
            record = replace(known, eps=known.eps + charge, published_at=now(), frames_json=frames_json([grown], {}))
            record = replace(record, max_rows=max(unit.max_rows, known.max_rows or 0)) if unit else record
        return record, library.releases.add_periods(tables, record, batch, SoFar(so_far.totals, memory))


def _measure(source: Source, request: Request, frame: Frame, unit: Unit | None, so_far: SoFar) -> tuple[Batch, Floats]:
    periods, *others = frame.axes
    cap = Cap.drawn(unit, {column.name: request.types[column.name] for column in request.columns}) if unit else None
    layouts = [Layout(periods.bins, 0, periods.bins, ordered=False), *(axis.layout for axis in others)]
    request.method.check(layouts)
    names = [column.name for column in request.columns]
    exact = source.count(Counting(list(zip(names, frame.axes, strict=True)), cap))[periods.layout.inside]
    eps = row_eps(request.eps, unit)
    estimate, memory = measure_periods(request.method, exact, eps, request.workload, layouts, so_far.memory)
    return Batch(estimate.counts.astype(float), estimate.error), memory


def _is_paid(library: Library, request: Request, series: Record) -> bool:
    """A table that has taken the name of the series' own brings an account that has not paid for it."""
    return all(
        any(entry.eps and entry.detail.get("name") == series.name for entry in account.entries)
        for account in library.ledger.of(request.table)
    )


def _require_same_types(request: Request, earlier: Record) -> None:
    """A table that was loaded again with other types must not restart its series, whose old rows may be gone."""
    types = {fold(name): sql for name, sql in earlier.columns.items()}
    for column in request.columns if earlier.kind == "series" else ():
        if (was := types[fold(column.name)]) != column.type.sql:
            raise DPSQLError(
                f"{column.name} is a {column.type.sql} now, and was a {was} in the series {earlier.name!r}. "
                "Give it that type again to go on, or give a new name to start another series."
            )


def _empty_frame(request: SeriesRequest) -> Frame:
    time, *others = request.columns
    since = read_bound(time.type, request.since, "since", request.zone)
    if since != read_value(time.type, request.since, request.zone):
        raise DPSQLError(f"since is {request.since}, which falls between two values of a {time.type.sql}. Round it.")
    timeline = Timeline(time.type, (int(since),), request.zone)
    day = 1 if time.type.kind == "date" else 86400 * time.type.scale
    planned = max(_DAYS_PLANNED * day // request.every.ticks, _PERIODS_PLANNED)
    frame = histogram_frame(replace(request, columns=others), {}, most_cells=MOST_BINS // planned)
    return Frame((time.name, *frame.columns), (timeline, *frame.axes))


def _until(request: SeriesRequest, timeline: Timeline) -> Fraction:
    type_, zone = timeline.type, timeline.zone
    read_bound(type_, request.until, "until", zone)
    until, present = (read_value(type_, text, zone) for text in (request.until, datetime.now(UTC).isoformat()))
    assert until is not None and present is not None
    if until > present:
        raise DPSQLError(
            f"until is {request.until}, which is still to come in {zone}, and a period is counted only once. "
            "Give a time that has passed, such as until=>current_date - 1."
        )
    if until < timeline.first:
        raise DPSQLError(f"until ({request.until}) is before since ({request.since}). Give a later one.")
    return until


def _check_room(grown: Frame, known: Record | None) -> None:
    timeline, each = timeline_of(grown), math.prod(axis.bins for axis in grown.axes[1:])
    if timeline.bins * each > MOST_BINS or math.prod(grown.shape) > 4 * MOST_BINS:
        remedy = "Start another series where this one ends" if known else "Give wider bins, or a longer every"
        raise DPSQLError(
            f"{timeline.bins:,} periods of {each:,} bins make too many cells: the most is {MOST_BINS:,} (2^24), "
            f"or {4 * MOST_BINS:,} with the tails. {remedy}."
        )


def _with_time(frame: Frame, timeline: Timeline) -> Frame:
    return Frame(frame.columns, (timeline, *frame.axes[1:]))
