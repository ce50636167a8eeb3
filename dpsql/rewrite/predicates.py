"""Conditions that only compare one column with constants, under AND, OR and NOT. Each is a set of ranges."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from dpsql.axes.ranges import Ranges
from dpsql.axes.types import ColumnType
from dpsql.rewrite.comparisons import Comparison, Truth, comparison, plain_truth, plainly_within
from dpsql.sql.syntax import Node
from dpsql.sql.tokens import Parameters

_CONNECTIVES = ("CONJUNCTION_AND", "CONJUNCTION_OR", "OPERATOR_NOT")
Settle = Callable[[Comparison], Truth]


@dataclass(frozen=True)
class Combined:
    connective: str
    terms: list["Predicate"]


Predicate = Combined | Comparison


def predicate(node: Node) -> Predicate | None:
    """None if it holds anything but comparisons with constants."""
    if node["type"] not in _CONNECTIVES:
        return comparison(node)
    terms = [term for child in node["children"] if (term := predicate(child))]
    return Combined(node["type"], terms) if len(terms) == len(node["children"]) else None


def comparisons_of(found: Predicate) -> Iterator[Comparison]:
    if isinstance(found, Comparison):
        yield found
    else:
        for term in found.terms:
            yield from comparisons_of(term)


def truth_of(found: Predicate, type_: ColumnType, settle: Settle) -> Truth:
    if isinstance(found, Comparison):
        return settle(found)
    terms = [truth_of(term, type_, settle) for term in found.terms]
    if found.connective == "OPERATOR_NOT":
        return terms[0].negated()
    if found.connective == "CONJUNCTION_OR":
        return Truth(Ranges.union(t.true for t in terms), Ranges.intersection(type_, (t.false for t in terms)))
    return Truth(Ranges.intersection(type_, (t.true for t in terms)), Ranges.union(t.false for t in terms))


class _NotPlainError(Exception):
    pass


def plainly_true(found: Predicate, type_: ColumnType, parameters: Parameters) -> Ranges | None:
    """The values for which it is true. None where only DuckDB can tell."""
    if isinstance(found, Comparison) and found.bounds and (within := plainly_within(found, type_, parameters)):
        return within

    def settle(compared: Comparison) -> Truth:
        if truth := plain_truth(compared, type_, parameters):
            return truth
        raise _NotPlainError

    try:
        return truth_of(found, type_, settle).true
    except _NotPlainError:
        return None
