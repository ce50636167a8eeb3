"""What an analyst should know of a table that has a series, whichever release answers."""

from collections.abc import Sequence
from datetime import date
from decimal import Decimal

from dpsql.histograms.batches import timeline_of
from dpsql.store.records import Record


def growth_notices(answering: Record, series: Sequence[Record]) -> list[str]:
    """`series` are those that have the query's columns."""
    if answering.kind == "series":
        return [_shared_cap(answering)] if _may_share_caps_unevenly(answering) else []
    day = answering.published_at.date()
    return [
        f"{answering.name!r} was published on {day}, and has no later rows. The series {one.name!r} has some; "
        "it answers once the curator has retired the releases that come before it."
        for one in series
        if _last_day(one) > day
    ][:1]


def _last_day(series: Record) -> date:
    timeline = timeline_of(series.frames[0])
    return date.fromisoformat(timeline.type.text(timeline.last)[:10])


def _may_share_caps_unevenly(series: Record) -> bool:
    """With a unit, each call is charged. Periods are alike if one call added them all, or each had its own."""
    calls = series.eps / Decimal(str(series.arguments["eps"]))
    return bool(series.unit) and 1 < calls < timeline_of(series.frames[0]).bins


def _shared_cap(series: Record) -> str:
    return (
        f"The series {series.name!r} caps the rows of each {series.unit_column} once for each call, so periods that "
        "were added together run lower than those that were added alone. No error bar covers that."
    )
