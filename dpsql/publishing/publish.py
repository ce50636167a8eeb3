"""Publishing: check what is free to check, search, count, add noise, and commit the charge with the result."""

from decimal import Decimal
from fractions import Fraction

import numpy as np

from dpsql.histograms.error_tree import ErrorTree
from dpsql.histograms.histogram import Frame, Histogram
from dpsql.privacy.noise import variance
from dpsql.privacy.unit import Cap, row_eps
from dpsql.publishing import recording
from dpsql.publishing.frames import histogram_frame, table_frame
from dpsql.publishing.request import Request
from dpsql.publishing.searches import Searches
from dpsql.publishing.whole import measure_whole
from dpsql.releases.library import Library
from dpsql.sources.counting import Counting, Source
from dpsql.store.ledger import Entry
from dpsql.store.records import Record


def publish(library: Library, source: Source, request: Request) -> Record:
    # One at a time: racing calls can neither overspend, nor change the unit, nor draw the same release twice.
    with library.store.writing:
        if known := recording.known_release(library, request):
            return known
        library.store.require_writable()
        displaced = recording.displaced_by(library, request)
        record = _draw(library, source, request)
        library.stand_ins.remember(request.table)
    recording.give_notices(library, request, record, displaced)
    return record


def _draw(library: Library, source: Source, request: Request) -> Record:
    unit = recording.unit_of(library, request)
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
    with library.store.transaction() as tables:
        frames = [histogram.frame for histogram in histograms]
        record = recording.charge(library, request, unit, eps, list(found.values()), frames)
        library.releases.add(tables, record, histograms, ties)
    library.keep(record, histograms, ties)
    return record


def _measure(source: Source, request: Request, frame: Frame, cap: Cap | None, eps: Decimal) -> Histogram:
    """Proof sketch. A row is in one cell, tails included, and the method spends `eps` on them all together.

    That is ε per row: privacy/unit.py says why it protects a person.
    """
    layouts = [axis.layout for axis in frame.axes]
    request.check_size(layouts)
    exact = source.count(Counting(list(zip(frame.columns, frame.axes, strict=True)), cap))
    estimate = request.method.run(exact, row_eps(eps, cap.unit if cap else None), request.workload, layouts)
    return Histogram(frame, estimate.counts.astype(float, copy=False), estimate.error)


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
