"""The algebra: a predicate becomes, for each part of a release, a set of ranges, and those become lookups."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from sqlglot import exp

from dpsql.axes.grid import Grid
from dpsql.axes.ranges import Ranges
from dpsql.quoting import fold
from dpsql.releases.release import Lookup, Release
from dpsql.rewrite.comparisons import Truth, comparison
from dpsql.rewrite.constants import Locate
from dpsql.rewrite.parsing import shown
from dpsql.rewrite.refusal import Unanswerable

# Tries a condition that is no plain comparison on every bin of an axis. It says nothing of values beyond them.
Probe = Callable[[exp.Expr, Grid], Truth]


@dataclass(frozen=True)
class Selected:
    """What a predicate takes from one part: `sure` is counted; more, up to `maybe`, may belong but cannot be told."""

    part: int
    sure: Ranges
    maybe: Ranges
    other_keys: bool = False

    def lookup(self, release: Release) -> Lookup:
        lookup = release.lookup(self.sure, self.part)
        if self.maybe != self.sure:
            wider = release.lookup(self.maybe, self.part)
            lookup.left_out = [tail for tail in (*wider.tails, *wider.left_out) if tail not in lookup.tails]
            lookup.doubtful = self.other_keys
        return lookup


@dataclass(frozen=True)
class _Atom:
    on_key: bool
    sure: Truth
    maybe: Truth


def operands(node: exp.Expr, kind: type[exp.Expr]) -> Iterator[exp.Expr]:
    """The terms of a chain of ANDs or of ORs, however long."""
    pending = [node]
    while pending:
        if isinstance(term := _bare(pending.pop()), kind):
            pending += [term.expression, term.this]
        else:
            yield term


def _bare(node: exp.Expr) -> exp.Expr:
    """Without its brackets, which a subquery must keep."""
    while isinstance(node, exp.Paren):
        node = node.this
    return node


def select(release: Release, conditions: Sequence[exp.Expr], locate: Locate, probe: Probe | None) -> list[Selected]:
    """Where all of `conditions` are true. They name no column but the release's own."""
    algebra, keys = _Algebra(release, locate, probe), release.record.by

    def where(key: int | None, hopeful: bool) -> Ranges:
        truths = [algebra.truth(condition, key, hopeful).true for condition in conditions]
        return truths[0] if len(truths) == 1 else Ranges.intersection(release.axis.type, truths)

    def selected(part: int, key: int | None) -> Selected:
        sure = where(key, False)
        return Selected(part, sure, where(key, True) if algebra.probed else sure)

    if keys is None:
        return [selected(0, None)]
    parts = [*(selected(key, key) for key in range(keys.bins)), selected(keys.bins + 1, None)]
    # One part mixes all other keys, so only what holds for every one of them can be counted.
    if others := [selected(keys.bins, key) for key in algebra.other_keys(keys)]:
        sure = Ranges.intersection(release.axis.type, (other.sure for other in others))
        parts.append(Selected(keys.bins, sure, Ranges.union(other.maybe for other in others), other_keys=True))
    return [part for part in parts if part.maybe != Ranges()]


class _Algebra:
    def __init__(self, release: Release, locate: Locate, probe: Probe | None) -> None:
        self._record, self._type, self._locate, self._probe = release.record, release.axis.type, locate, probe
        self._atoms: dict[int, _Atom] = {}
        self.probed = False

    def truth(self, node: exp.Expr, key: int | None, hopeful: bool) -> Truth:
        node = _bare(node)
        if isinstance(node, exp.Not):
            return self.truth(node.this, key, hopeful).negated()
        if isinstance(node, exp.Is) and isinstance(node.expression, exp.Boolean) and comparison(node.this.unnest()):
            inner = self.truth(node.this, key, hopeful)
            if not self.probed:
                holds = inner.true if node.expression.this else inner.false
                return Truth(holds, holds.complement(self._type))
        if isinstance(node, exp.And | exp.Or):
            terms = [self.truth(term, key, hopeful) for term in operands(node, type(node))]
            if isinstance(node, exp.Or):  # De Morgan
                terms = [term.negated() for term in terms]
            both = Truth(Ranges.intersection(self._type, (t.true for t in terms)), Ranges.union(t.false for t in terms))
            return both.negated() if isinstance(node, exp.Or) else both
        if id(node) not in self._atoms:
            self._atoms[id(node)] = self._atom(node)
        atom = self._atoms[id(node)]
        truth = atom.maybe if hopeful else atom.sure
        if atom.on_key:
            everything = Ranges().complement(self._type)
            return Truth(*(everything if side.holds(key) else Ranges() for side in (truth.true, truth.false)))
        return truth

    def other_keys(self, keys: Grid) -> set[int]:
        """One tick for each value beyond the keys that the predicate names, and one for all the rest."""
        sides = (side for atom in self._atoms.values() if atom.on_key for side in (atom.sure.true, atom.sure.false))
        ticks = {keys.bins, *(first for side in sides for first, _ in side.spans)}
        return {tick for tick in ticks if keys.bins <= tick <= keys.type.most}

    def _atom(self, node: exp.Expr) -> _Atom:
        record, plain = self._record, comparison(node)
        names = {fold(column.name) for column in ([plain.column] if plain else node.find_all(exp.Column))}
        on_key = names == {fold(record.by_column or "")}
        axis = record.by if on_key and record.by else record.axis
        if plain and not (plain.orders and axis.type.kind == "category"):
            truth = plain.truth(axis.type, self._locate)
            return _Atom(on_key, truth, truth)
        if self._probe is None or len(names) > 1:
            raise Unanswerable(f"{shown(node)} is not a condition on one column that its bins can settle")
        truth = self._probe(node, axis)
        if not names:
            return _Atom(False, truth, truth)
        self.probed, beyond = True, Ranges(((axis.first, axis.last),)).complement(axis.type, null=False)
        maybe = replace(truth, true=Ranges.union([truth.true, beyond]), false=Ranges.union([truth.false, beyond]))
        return _Atom(on_key, truth, maybe)
