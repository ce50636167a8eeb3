"""A tabulation's turn: pieces into groups, and groups into rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpsql.histograms.error_tree import Indexes
from dpsql.histograms.lookups import as_count
from dpsql.histograms.pieces import Pieces
from dpsql.rewrite.reader import Reader
from dpsql.rewrite.tabulating.outputs import Expression, Measure, Measured, Order, Output, UnfitError
from dpsql.rewrite.tabulating.worked import AxisQuery, Sheet, sortable
from dpsql.rewrite.turn import Turn
from dpsql.sql.running import Answer
from dpsql.statistics.by_name import COUNT
from dpsql.statistics.tasks import Estimates, Lists, Scenarios, Texts

_MOST_PIECES = 2**17  # DuckDB is quicker at grouping more


@dataclass(frozen=True)
class Tabulation:
    reader: Reader
    axes: Mapping[int, tuple[AxisQuery, Sheet]]  # by place, with the sheet of the whole axis
    evenness: Sequence[Expression]
    keys: Sequence[Expression]
    columns: list[tuple[str, str]]
    outputs: Sequence[Output]
    orders: Sequence[Order]
    shown: slice  # by LIMIT and OFFSET
    bars: Sequence[int]
    notices: Sequence[str]

    def run(self, turn: Turn) -> Answer | None:
        if (pieces := self.reader.read(turn)) is None:
            return None
        try:
            groups = _Groups(self, turn, pieces)
            rows = self._rows(groups)
        except UnfitError:
            return None
        uneven = [test.place for test in self.evenness if not groups.on_pieces(test, "true").all()]
        turn.notices += [*self.reader.notices(pieces, uneven), *self.notices]
        turn.releases, turn.bars = [self.reader.release], self.bars
        return Answer(self.columns, rows)

    def _rows(self, groups: "_Groups") -> list[tuple[Any, ...]]:
        """Only the groups that are shown have all their outputs worked out."""
        chosen = groups.with_rows() if self.keys else [0]
        for order in reversed(self.orders):
            values = dict(zip(chosen, map(sortable, groups.values(order.output, chosen)), strict=True))
            nulls = [group for group in chosen if values[group] is None]
            known = (group for group in chosen if values[group] is not None)
            others = sorted(known, key=values.__getitem__, reverse=order.descending)
            chosen = nulls + others if order.nulls_first else others + nulls
        chosen = chosen[self.shown]
        bars_first = sorted(self.outputs, key=lambda output: not (isinstance(output, Measured) and output.confidence))
        columns = {output: groups.values(output, chosen) for output in bars_first}  # a bar brings its estimate
        return list(zip(*(columns[output] for output in self.outputs), strict=True))


class _Groups:
    """The pieces, in the order of their groups."""

    def __init__(self, plan: Tabulation, turn: Turn, pieces: Pieces) -> None:
        self._pieces, self._kept = pieces, pieces.possible()
        if len(self._kept) > _MOST_PIECES:
            raise UnfitError
        self._sheets: dict[int, Sheet] = {}
        self._rows: dict[int, Indexes] = {}  # of each piece in each sheet
        coordinates = pieces.coordinates(self._kept)
        for place, (query, whole) in plan.axes.items():
            sheet, rows = query.on(turn, whole, pieces.slices[place])
            self._sheets[place], self._rows[place] = sheet, rows[coordinates[place]]
            if sheet.failed is not None and sheet.failed[self._rows[place]].any():
                raise UnfitError
        self._starts = self._sort(plan.keys) if plan.keys else np.zeros(1, np.intp)
        self._ends = [*self._starts.tolist(), len(self._kept)]
        self._scenarios: dict[tuple[Measure, int], tuple[float, Texts]] = {}

    def on_pieces(self, expression: Expression, what: str) -> NDArray[Any]:
        found: NDArray[Any] = getattr(self._sheets[expression.place].columns[expression.column], what)
        return found[self._rows[expression.place]]

    def _sort(self, keys: Sequence[Expression]) -> Indexes:
        """Gives where each group starts."""
        ranks = [self.on_pieces(key, "ranks") for key in keys]
        order = np.lexsort(ranks[::-1])
        self._kept, self._rows = self._kept[order], {place: rows[order] for place, rows in self._rows.items()}
        begins = np.zeros(len(order), bool)
        begins[:1] = True
        for in_order in (own[order] for own in ranks):
            begins[1:] |= in_order[1:] != in_order[:-1]
        return begins.nonzero()[0]

    def _totals(self, taken: NDArray[np.bool_] | None = None) -> NDArray[np.float64]:
        weights = self._pieces.weights[self._kept]
        if not len(weights):
            return np.zeros(len(self._starts))
        return np.add.reduceat(weights if taken is None else weights * taken, self._starts)

    def with_rows(self) -> list[int]:
        """As `Writer.has_rows` has it."""
        if not len(self._kept):
            return []
        doubtful = np.logical_and.reduceat(self._pieces.in_empty_tails(self._kept), self._starts)
        return list(((self._totals() >= 0.5) & ~doubtful).nonzero()[0].tolist())

    def values(self, output: Output, groups: list[int]) -> list[Any]:
        if isinstance(output, Expression):
            return list(self.on_pieces(output, "values")[self._starts[groups]].tolist())
        measure, taken = output.measure, self._taken(output.measure)
        if measure.asked.statistic is COUNT and output.confidence is None:
            return list(map(as_count, self._totals(taken)[groups].tolist()))
        lists = _ListMaker(self, measure, taken)
        return [self._value(output, group, lists) for group in groups]

    def _taken(self, measure: Measure) -> NDArray[np.bool_] | None:
        """The pieces that an aggregate takes; None for all."""
        masks = [self.on_pieces(test, "true") for test in measure.tests]
        masks += [self.on_pieces(middle, "known") for middle, *_ in measure.arguments]
        return None if not masks else masks[0] if len(masks) == 1 else np.logical_and.reduce(masks)

    def _value(self, output: Measured, group: int, lists: "_ListMaker") -> object:
        asked, span = [output.measure.asked], slice(self._ends[group], self._ends[group + 1])
        confidence, scenarios = self._scenarios.get((output.measure, group), (None, []))
        if output.confidence is None:  # the first scenario is the estimate
            return output.value((scenarios or Estimates(self._pieces, asked)([lists.of(span)]))[0][0])
        if confidence != output.confidence:
            scenarios = Scenarios(self._pieces, asked, output.confidence)([lists.of(span)])
            self._scenarios[output.measure, group] = output.confidence, scenarios
        ends: list[Any] = [output.value(text) for (text,) in scenarios if text is not None]
        return (min if output.is_low else max)(ends, default=None)


class _ListMaker:
    """What `Writer._lists` has DuckDB give a task."""

    def __init__(self, groups: _Groups, measure: Measure, taken: NDArray[np.bool_] | None) -> None:
        self._entries, self._taken = groups._kept, taken
        self._arguments = [[groups.on_pieces(one, "values") for one in own] for own in measure.arguments]
        self._ranks = groups.on_pieces(measure.arguments[0][0], "ranks") if measure.asked.statistic.ranked else None

    def of(self, span: slice) -> Lists:
        chosen = (
            np.arange(span.start, span.stop) if self._taken is None else self._taken[span].nonzero()[0] + span.start
        )
        if self._ranks is not None:
            chosen = chosen[self._ranks[chosen].argsort(kind="stable")]
        return [self._entries[chosen], *([values[chosen].tolist() for values in own] for own in self._arguments)]
