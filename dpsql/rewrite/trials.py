"""The truth of a comparison that only DuckDB can work out, with its own casts and the session's settings.

The answer can change only near one of the constants. So the comparison itself is tried on the values there.
"""

from itertools import pairwise

import duckdb

from dpsql.axes.keys import KeyType
from dpsql.axes.ranges import Ranges
from dpsql.axes.types import ColumnType
from dpsql.rewrite.comparisons import Comparison, Truth
from dpsql.rewrite.context import Context
from dpsql.rewrite.refusal import Unanswerable
from dpsql.sql import syntax
from dpsql.sql.syntax import Node

_NEAR = range(-2, 3)  # ticks around a constant, which a cast may have rounded either way


def tried_truth(context: Context, compared: Comparison, type_: ColumnType) -> Truth:
    try:
        points = (
            _key_points(context, compared, type_) if isinstance(type_, KeyType) else _points(context, compared, type_)
        )
        answers = _try(context, compared, type_, [*points.values(), None])
    except (duckdb.ConversionException, duckdb.BinderException) as error:
        reason = str(error).splitlines()[0]
        shown = ", ".join(map(context.shown, compared.constants[:3]))
        raise Unanswerable(f"{shown} cannot be compared with a {type_.sql} ({reason})") from None
    known = sorted((tick, answers[text]) for tick, text in points.items() if text in answers)
    starts = [type_.least, *(tick for tick, _ in known[1:]), type_.most + 1]
    spans = [((first, past - 1), answer) for (first, past), (_, answer) in zip(pairwise(starts), known, strict=True)]
    true, false = (
        Ranges.of((span for span, answer in spans if answer is side), answers.get(None) is side)
        for side in (True, False)
    )
    return Truth(true, false)


def _casts(context: Context, compared: Comparison, sql: str) -> list[object]:
    casts = syntax.call("list_value", *(context.sql(sql, constant=constant) for constant in compared.constants))
    return [value for value in context.evaluate([casts])[0][0] if value is not None]


def _points(context: Context, compared: Comparison, type_: ColumnType) -> dict[int, str]:
    near = f"TRY_CAST($constant AS {type_.sql})"
    found = _casts(context, compared, near if type_.kind == "float" else f"TRY({type_.ticks_sql(near)})")
    ticks = [type_.float_tick(value) if isinstance(value, float) else int(str(value)) for value in found]
    first, last = type_.limits if type_.temporal else (type_.least, type_.most)
    points = {min(max(tick + step, first), last) for tick in (first, 0, last, *ticks) for step in _NEAR}
    return {tick: type_.spelled(tick) for tick in {type_.least, *points, type_.most}}


def _key_points(context: Context, compared: Comparison, type_: KeyType) -> dict[int, str]:
    """Each key; each other value that is named; and around those, some value that is neither."""
    named = [str(text) for text in _casts(context, compared, f"CAST(TRY_CAST($constant AS {type_.sql}) AS VARCHAR)")]
    points = dict(enumerate(type_.keys))
    if type_.sql == "BOOLEAN":
        return points | ({1: type_.text(1)} if len(points) == 1 else {})
    others = {type_.tick(text): text for text in named if text not in type_.keys}
    unnamed = type_.other_than(named)
    return points | dict.fromkeys([len(points), *(tick + 1 for tick in others)], unnamed) | others


def _try(
    context: Context, compared: Comparison, type_: ColumnType, texts: list[str | None]
) -> dict[str | None, bool | None]:
    """A value at which a cast overflows is left out. If all are, DuckDB's error is raised."""
    value = context.sql(f"CAST(_dp_text AS {type_.sql})")
    test = syntax.substituted(compared.node, lambda node: value if node is compared.column else None)
    listed = syntax.call(
        "list_value", *(context.sql("NULL") if text is None else syntax.constant(text) for text in texts)
    )
    source = syntax.subquery(syntax.select([context.sql("unnest($texts) AS _dp_text", texts=listed)]))

    def answers(sql: str) -> dict[str | None, bool | None]:
        outputs: list[Node] = [syntax.column("_dp_text"), context.sql(sql, test=test)]
        return {text: found[0] for text, found in context.evaluate(outputs, source) if found}

    found = answers("TRY([$test])")
    return found if found.keys() - {None} else answers("[$test]")
