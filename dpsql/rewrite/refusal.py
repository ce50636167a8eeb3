"""Saying no, with a call that would make it yes."""

import itertools
from collections.abc import Mapping, Sequence
from decimal import Decimal

from dpsql.axes.axis import Axis
from dpsql.axes.keys import KeyType
from dpsql.axes.shape import MOST_COLUMNS
from dpsql.axes.types import column_type, public_type
from dpsql.errors import DPSQLError
from dpsql.privacy.epsilon import plain
from dpsql.releases.library import Library
from dpsql.sql.catalog import Relation
from dpsql.sql.quoting import fold, quote_name, quote_text

Columns = Mapping[str, str]  # names and types
Wanted = Mapping[Relation, Sequence[Columns]]  # the releases that a query lacks
_EPS, _DELTA = Decimal(1), Decimal("1e-9")
_NEED_KEYS = ("VARCHAR", "ENUM", "UUID")
_MOST_KEYS_SHOWN = 60


class Unanswerable(Exception):
    """A part of a query that no release answers. The rewriter turns it into a refusal that names the table."""


class Unpublished(Unanswerable):
    """A release on these columns would answer it."""

    def __init__(self, columns: Columns) -> None:
        what = " and ".join(columns) + " together" * (len(columns) > 1) if columns else "anything"
        super().__init__(f"no release of it covers {what}")
        self.columns = columns


def refusal(library: Library, table: Relation, reason: str, wanted: Wanted | None = None) -> DPSQLError:
    """Its last line runs as it stands."""
    published = ", ".join(dict.fromkeys(name for record in library.answering(table) for name in record.columns))
    known = f"Ask for aggregates of what is published ({published})." if published else "Nothing of it is published."
    calls = _all_calls(library, wanted) if wanted else None
    if calls is None:
        advice = f"{known} This lists the releases:\nFROM dp_releases();"
    elif isinstance(calls, str):
        advice = f"{calls} This lists the releases:\nFROM dp_releases();"
    else:
        advice = "The curator can publish what it needs, with an eps of their choice:\n" + " ".join(calls)
    return DPSQLError(f"{table.label} is protected: {reason}.\n{advice}")


def measuring_advice(library: Library, table: Relation, columns: Columns) -> str:
    """For an answer from a model."""
    if len(columns) > MOST_COLUMNS:
        return ""
    calls = _calls(library, table, [columns])
    if isinstance(calls, str):  # the budget is spent, and the curator may raise it
        calls = [_call(library, table, columns, _EPS)]
    return f" The curator can measure it:\n{' '.join(calls)}"


def can_publish(sql: str) -> bool:
    return bool(column_type(sql)) or public_type(sql) in (*_NEED_KEYS, "BOOLEAN")


def _all_calls(library: Library, wanted: Wanted) -> list[str] | str:
    found = [_calls(library, table, releases) for table, releases in wanted.items()]
    return next((why for why in found if isinstance(why, str)), [call for calls in found for call in calls])


def _calls(library: Library, table: Relation, wanted: Sequence[Columns]) -> list[str] | str:
    """The calls, or why there are none."""
    for name, sql in (pair for columns in wanted for pair in columns.items()):
        if not sql:
            return f"It has no column {name}, or none that is published."
        if not can_publish(sql):
            return f"{name} has the type {public_type(sql)}, which cannot be published."
    if max(map(len, wanted)) > MOST_COLUMNS:
        return f"A release has at most {MOST_COLUMNS} columns."
    accounts = library.ledger.of(table)
    eps = min([_EPS, *(account.remaining / len(wanted) for account in accounts if account.remaining is not None)])
    if eps < Decimal("0.001"):
        return "Its budget is spent."
    calls = [_call(library, table, columns, eps.quantize(Decimal("0.001"), "ROUND_DOWN")) for columns in wanted]
    delta = _DELTA * sum("delta=>" in call for call in calls)
    short = [a.delta_spent + delta for a in accounts if a.delta_cap is not None and a.delta_spent + delta > a.delta_cap]
    return [f"FROM dp_protect({_text(table.label)}, delta=>{max(short):e});" for _ in short[:1]] + calls


def _call(library: Library, table: Relation, columns: Columns, eps: Decimal) -> str:
    """Bounds and keys that earlier releases have made public are used again."""
    frames = [frame for record in reversed(library.answering(table)) for frame in record.frames]
    axes = {fold(name): axis for frame in frames for name, axis in zip(frame.columns, frame.axes, strict=True)}
    given = {name: _arguments(axes.get(fold(name)), sql) if name.isprintable() else {} for name, sql in columns.items()}
    names = ", ".join(map(_text, columns))
    arguments = [_text(table.label), f"[{names}]" if len(columns) > 1 else names, f"eps=>{plain(eps)}"]
    for argument in ("lo", "hi", "keys"):
        values = {name: own[argument] for name, own in given.items() if argument in own}
        fields = ", ".join(f"{quote_name(name)}: {value}" for name, value in values.items())
        if values:
            arguments.append(f"{argument}=>" + (f"{{{fields}}}" if len(columns) > 1 else values[next(iter(values))]))
    if any(public_type(sql) in _NEED_KEYS and not given[name] for name, sql in columns.items()):
        arguments.append(f"delta=>{_DELTA:e}")
    if any(record.retired for record in library.published(table)):  # the same call would give that one back
        arguments.append(f"name=>{quote_text(_fresh_name(library, table, columns))}")
    return f"FROM dp_histogram({', '.join(arguments)});"


def _fresh_name(library: Library, table: Relation, columns: Columns) -> str:
    stem = "".join(filter(str.isprintable, "_".join([table.name, *columns])))
    names = (f"{stem}_{number}" for number in itertools.count(2))
    return next(name for name in names if fold(name) not in library.releases.all())


def _text(text: str) -> str:
    """As an expression on one line."""
    runs = ((printable, "".join(run)) for printable, run in itertools.groupby(text, str.isprintable))
    return " || ".join(quote_text(run) if printable else _characters(run) for printable, run in runs)


def _characters(text: str) -> str:
    return " || ".join(f"chr({ord(character)})" for character in text)


def _arguments(axis: Axis | None, sql: str) -> dict[str, str]:
    if axis is None or not axis.counts_tails:
        return {}
    if axis.type.sql != public_type(sql).replace("ENUM", "VARCHAR") or sql == "BOOLEAN":
        return {}
    if isinstance(axis.type, KeyType):
        fits = axis.bins <= _MOST_KEYS_SHOWN and all(key.isprintable() for key in axis.type.keys)
        return {"keys": axis.type.list_sql()} if fits else {}
    texts = (axis.type.text(tick) for tick in (axis.first, axis.shown_end))
    return dict(zip(("lo", "hi"), (quote_text(text) if axis.type.temporal else text for text in texts), strict=True))
