"""The pieces that one SELECT reads from its release on a turn, and the notices that go with them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from dpsql.histograms.pieces import Pieces
from dpsql.releases.notices import ALL_MATCH, ONLY_CLEAR
from dpsql.releases.release import Release
from dpsql.rewrite.aggregates import Aggregate
from dpsql.rewrite.outer_joins import Unmatched
from dpsql.rewrite.scope import Scope
from dpsql.rewrite.selection import Selection
from dpsql.rewrite.turn import Turn
from dpsql.rewrite.uses import Use
from dpsql.sql import syntax


@dataclass(frozen=True)
class Reader:
    release: Release
    selection: Selection
    uses: Sequence[Use]
    blind: set[tuple[int, int]]  # the tails that some aggregate cannot take, by place and cell
    fraction: float  # how near an end of the rows the aggregates look
    power: int  # the highest to which they raise a value and add it up
    only_clear: bool
    unmatched: Unmatched
    advice: Callable[[], str]

    @staticmethod
    def of(scope: Scope, selection: Selection, uses: Sequence[Use], aggregates: Sequence[Aggregate]) -> "Reader":
        blind = {tail for aggregate in aggregates for tail in aggregate.blind}
        fraction, unmatched = _outermost_fraction(aggregates), Unmatched.of(scope, aggregates)
        only_clear = any(one.statistic.only_clear for one in aggregates) if aggregates else not unmatched.make_groups
        power = max((aggregate.statistic.power for aggregate in aggregates), default=0)
        return Reader(scope.release, selection, uses, blind, fraction, power, only_clear, unmatched, scope.advice())

    def read(self, turn: Turn) -> Pieces | None:
        """None if a value needs DuckDB's help."""
        if (box := self.selection.box(turn.values)) is None:
            return None
        reading = self.release.read([use.wanted(values) for use, values in zip(self.uses, box, strict=True)])
        turn.notices += reading.notices
        if reading.source:
            turn.sources += (f"{self.release.record.name!r}: {reading.source}",)
        if not reading.pieces.has_bars:  # its last notice says so
            turn.notices[-1] += self.advice()
        return reading.pieces

    def notices(self, pieces: Pieces, uneven: Sequence[int]) -> list[str]:
        """About what the SELECT does with them. On the axes at `uneven`, it tells the values of a bin apart."""
        found = []
        for place, (use, slices) in enumerate(zip(self.uses, pieces.slices, strict=True)):
            notices, outermost = self.release.notices(place), slices.outermost
            blind = sorted(cell for cell in outermost if (place, cell) in self.blind)
            found += notices.left_out(blind)
            if blind:
                found += notices.faint_tails.asked_for(cell for cell in blind if cell in use.asked_for)
                found += notices.faint_tails.under_a_statistic(blind, self.fraction, self.power) if use.measured else ()
            found += notices.at_bound(sorted(use.at_bound & outermost), self.fraction)
            if not slices.axis.single_valued:
                if use.joined or place in uneven:
                    found.append(notices.told_apart())
                elif use.measured:
                    found += notices.middles
        found += [ALL_MATCH] * (self.unmatched.matter and not pieces.noiseless)
        return found + [ONLY_CLEAR] * self.only_clear


def _outermost_fraction(aggregates: Sequence[Aggregate]) -> float:
    """A half for a median alone, and nothing for a sum."""
    fractions: list[float] = []
    for aggregate in aggregates:
        given = 0.5 if syntax.name_of(aggregate.node) == "median" else aggregate.fractions or 0
        fractions += [] if aggregate.counts else map(float, given if isinstance(given, list) else [given])
    return min((min(abs(fraction), 1 - abs(fraction)) for fraction in fractions), default=0)
