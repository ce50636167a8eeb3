"""The searches for bounds and keys. What one finds can show in an error, so each is charged and stored first.

Proof sketch. With m columns to search, each search has ε / m, of which it spends only a part, and the searches for keys
share δ evenly. The release gets exactly the ε that they leave.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from dpsql.axes.axis import Cells
from dpsql.axes.keys import KeyType, keys_axis
from dpsql.errors import DPSQLError
from dpsql.privacy.budget import Budget
from dpsql.privacy.epsilon import STEP, plain
from dpsql.privacy.noise import Counts, measure
from dpsql.privacy.threshold import common, threshold
from dpsql.privacy.unit import Cap, row_eps
from dpsql.publishing.bounds import search_bounds
from dpsql.publishing.extent import Bounds
from dpsql.publishing.request import Column, Request
from dpsql.releases.library import Library
from dpsql.sources.counting import Source, ValueCounting
from dpsql.sources.sets import Grouped, count_sets
from dpsql.sql.quoting import fold
from dpsql.store.ledger import Entry

_FOR_BOUNDS = Fraction(3, 5)  # of a column's ε, at most
_FOR_KEYS = Fraction(2, 5)
_FOR_KEYS_AND_COUNTS = Fraction(4, 5)  # where the noisy counts that pass serve the release too


@dataclass(frozen=True)
class Searches:
    library: Library
    source: Source
    request: Request
    cap: Cap | None

    @property
    def columns(self) -> list[Column]:
        return [column for column in self.request.columns if not column.known]

    @property
    def serve_as_counts(self) -> bool:
        request = self.request
        return (
            request.kind == "histogram"
            and len(request.columns) == 1
            and bool(request.delta_spent)
            and request.method.name == "laplace"
        )

    def paid(self, column: Column) -> Entry | None:
        """A search that was paid for, and that no release has counted as part of its own ε."""
        entries = [entry for account in self.library.ledger.of(self.request.table)[:1] for entry in account.entries]
        used = {number for entry in entries if entry.event == "release" for number in entry.searches}
        unused = (entry for entry in entries if entry.event in ("bounds", "keys") and entry.number not in used)
        return next((entry for entry in unused if entry.detail["subject"] == self._subject(column)), None)

    def run(self) -> dict[str, Entry]:
        """By column. All of the call must fit the budget before any of it is spent."""
        request = self.request
        found = {column.name: entry for column in self.columns if (entry := self.paid(column))}
        eps, delta = (sum((getattr(entry, part) for entry in found.values()), Decimal(0)) for part in ("eps", "delta"))
        self.library.ledger.require(request.table, request.eps - eps, request.delta - delta)
        for column in self.columns:
            if column.keyed and column.name not in found:
                found[column.name] = self._keys(column)
            if column.name in found and request.kind != "table":  # a failure spares the other searches
                (with_found_keys if column.keyed else found_bounds)(request, column, found[column.name])
        unbounded = [column for column in self.columns if column.name not in found]
        return found | (self._bounds(unbounded) if unbounded else {})

    def _subject(self, column: Column) -> dict[str, object]:
        """What a search depends on."""
        request = self.request
        subject: dict[str, object] = {"column": fold(column.name), "type": column.type.sql, "eps": plain(request.eps)}
        subject["name"] = request.name and fold(request.name)
        if len(self.columns) > 1:
            subject["among"] = len(self.columns)
        if column.keyed:
            subject |= {"delta": plain(self._delta), "counts": self.serve_as_counts, "rows": self._max_rows}
        return subject

    @property
    def _eps(self) -> Fraction:
        """Per row, for one column."""
        return row_eps(self.request.eps, self.cap.unit if self.cap else None) / len(self.columns)

    @property
    def _delta(self) -> Decimal:
        return Context(prec=12, rounding=ROUND_FLOOR).divide(self.request.delta, sum(c.keyed for c in self.columns))

    @property
    def _max_rows(self) -> int:
        return self.cap.unit.max_rows if self.cap else 1

    def _bounds(self, columns: Sequence[Column]) -> dict[str, Entry]:
        def scan(wanted: Mapping[int, Cells]) -> dict[int, Counts]:
            grouped = [Grouped.whole(columns[place].name, cells) for place, cells in wanted.items()]
            counts = count_sets(self.source, grouped, [(number,) for number in range(len(grouped))], self.cap)
            return {place: own[cells.layout.inside] for (place, cells), own in zip(wanted.items(), counts, strict=True)}

        searches, entries = search_bounds([column.type for column in columns], scan, self._eps * _FOR_BOUNDS), {}
        for column, search in zip(columns, searches, strict=True):
            bounds = search.bounds and list(map(str, search.bounds))
            entries[column.name] = self._charge("bounds", column, search.share * _FOR_BOUNDS, bounds=bounds)
        for failure in filter(None, (search.failure for search in searches)):
            raise failure
        return entries

    def _keys(self, column: Column) -> Entry:
        """NULL is no candidate, so its count has the same ε."""
        share = _FOR_KEYS_AND_COUNTS if self.serve_as_counts else _FOR_KEYS
        eps, delta = self._eps * share, Fraction(self._delta)
        assert isinstance(column.type, KeyType)
        exact = self.source.count(ValueCounting(column.name, column.type, self.cap))
        nulls = measure(np.array([exact.pop(None, 0)]), Budget(eps)).tolist()
        values = sorted(map(str, exact))
        shown, noisy = common(
            np.array([exact[value] for value in values], np.int64), Budget(eps), delta, self._max_rows
        )
        found = {"keys": [values[place] for place in shown], "counts": noisy.tolist() + nulls, "row_eps": str(eps)}
        least = threshold(eps, delta, self._max_rows)
        return self._charge("keys", column, share, delta=plain(self._delta), threshold=least, **found)

    def _charge(self, event: str, column: Column, share: Fraction, **detail: Any) -> Entry:
        request, ledger = self.request, self.library.ledger
        cost = (request.eps * share.numerator / (share.denominator * len(self.columns))).quantize(STEP, ROUND_CEILING)
        with self.library.store.transaction():
            ledger.record(request.table, event, cost, {"subject": self._subject(column), **detail})
        return ledger.of(request.table)[0].entries[-1]


def with_found_keys(request: Request, column: Column, search: Entry) -> Column:
    if not search.detail["keys"]:
        raise DPSQLError(
            f"No value of {request.table.label}.{column.name} is common enough to be shown, which takes about "
            f"{search.detail['threshold']:,} rows; the search spent {plain(search.eps)}.\n"
            "Give the values that are publicly known, such as keys=>['a', 'b']."
        )
    return replace(
        column, type=keys_axis(column.type.sql, search.detail["keys"], getattr(column.type, "enum", False)).type
    )


def found_bounds(request: Request, column: Column, search: Entry) -> Bounds:
    if search.detail["bounds"] is None:
        example = "lo=>0, hi=>119" if request.alone else "lo=>{age: 0}, hi=>{age: 119}"
        raise DPSQLError(
            f"{request.table.label}.{column.name} has too few rows to find bounds privately at eps "
            f"{plain(request.eps)}; the search spent {plain(search.eps)}.\n"
            f"Give lo and hi from what is publicly known of the column, such as {example} for ages."
        )
    lo, hi = map(Fraction, search.detail["bounds"])
    return lo, hi
