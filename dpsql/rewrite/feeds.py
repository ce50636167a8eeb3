"""A rewritten query, with what DuckDB must be lent before it can run it: tables of pieces, and tasks on those."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dpsql.axes.keys import KeyType
from dpsql.histograms.pieces import Pieces
from dpsql.releases.release import Release
from dpsql.rewrite.reader import Reader
from dpsql.rewrite.relation import failing_pieces, pieces_arrays, pieces_table
from dpsql.rewrite.reuse import REUSED, may_be_empty
from dpsql.rewrite.scope import Scope
from dpsql.rewrite.turn import Turn
from dpsql.rewrite.wide_bins import evenness
from dpsql.sql.scratch import Arrays, Task, scratch_path
from dpsql.sql.syntax import Node
from dpsql.sql.tokens import Statement
from dpsql.statistics.order import clearly_filled

Tasks = dict[str, Callable[[Pieces], Task]]  # by the text that stands for each in the SQL


@dataclass(frozen=True)
class Feed:
    """For one SELECT."""

    reader: Reader
    path: list[str]
    in_tails: set[int]  # see `pieces_table`
    failing_sql: str | None
    even_sql: Mapping[int, str]  # by place
    tasks: Tasks = field(default_factory=dict)
    groups_sql: str | None = None  # lists each group's pieces, if the query works further on the groups

    @staticmethod
    def of(scope: Scope, reader: Reader) -> tuple["Feed", Node]:
        """Also gives the table that takes the protected one's place."""
        context, path, uses = scope.context, scratch_path(), reader.uses
        pieces = reader.read(context.turn()) if _enums(reader) else None
        in_tails = _enums_in_tails(reader, pieces) if pieces else set()
        table, failing = pieces_table(scope, uses, path, in_tails), failing_pieces(scope, uses)
        even_sql = {
            place: context.query([context.sql("coalesce(bool_and($even), true)", even=even)], table)
            for place, use in enumerate(uses)
            if (even := evenness(scope, place, use))
        }
        return Feed(reader, path, in_tails, context.query([failing], table) if failing else None, even_sql), table

    def lend(self, turn: Turn, sql: str) -> str | None:
        """Gives the SQL with this turn's tasks in it, or None if these values need another plan."""
        pieces = self.reader.read(turn)
        if pieces is None or _enums_in_tails(self.reader, pieces) != self.in_tails:
            return None
        self._lend_table(turn, pieces)
        uneven = [place for place, query in self.even_sql.items() if not turn.evaluate(query)[0][0]]
        turn.notices += self.reader.notices(pieces, uneven)
        if self.groups_sql and may_be_empty(pieces, (group for (group,) in turn.evaluate(self.groups_sql))):
            turn.notices.append(REUSED)
        for name, task in self.tasks.items():
            sql = sql.replace(name, turn.scratch.task(task(pieces)))
        return sql

    def _lend_table(self, turn: Turn, pieces: Pieces) -> None:
        """Without the pieces on which an expression fails, unless they clearly have rows to fail on."""
        kept = pieces.possible()
        turn.scratch.table(pieces_arrays(pieces, self.reader.uses, kept), self.path)
        if self.failing_sql and (listed := turn.evaluate(self.failing_sql)[0][0]):
            failing = np.array(sorted(listed), np.intp)
            filled = clearly_filled(pieces.group(failing), np.arange(len(failing)))
            kept = np.setdiff1d(kept, failing[~filled])
            turn.scratch.table(pieces_arrays(pieces, self.reader.uses, kept), self.path)


def _enums(reader: Reader) -> list[int]:
    types = enumerate(reader.selection.types)
    return [place for place, type_ in types if isinstance(type_, KeyType) and type_.enum and reader.uses[place].apart]


def _enums_in_tails(reader: Reader, pieces: Pieces) -> set[int]:
    def has_a_tail(place: int) -> bool:
        slices, chosen = pieces.slices[place], pieces.coordinates(pieces.possible())[place]
        return any(tail in slices.cell[chosen] for tail in slices.axis.tails)

    return set(filter(has_a_tail, _enums(reader)))


@dataclass(frozen=True)
class FixedFeed:
    """A table that is the same on every turn."""

    path: list[str]
    arrays: Arrays
    sources: tuple[str, ...]

    def lend(self, turn: Turn, sql: str) -> str:
        turn.scratch.table(self.arrays, self.path)
        turn.sources += self.sources
        return sql


@dataclass(frozen=True)
class Rewritten:
    sql: str
    feeds: Sequence[Feed | FixedFeed]
    releases: Sequence[Release]
    bars: Sequence[int]
    notices: Sequence[str]

    def within(self, statement: Statement, first: int, end: int) -> "Rewritten":
        """In the place of some tokens of the statement that wraps it."""
        return replace(self, sql=statement.spliced([(first, end, self.sql)]).sql)

    def run(self, turn: Turn) -> Statement | None:
        sql: str | None = self.sql
        for feed in self.feeds:
            sql = sql and feed.lend(turn, sql)
        turn.releases, turn.bars = self.releases, self.bars
        turn.notices += self.notices
        return Statement(sql, turn.parameters) if sql else None
