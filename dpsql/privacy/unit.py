"""Whom a promise is about, where that is a person with several rows.

Proof sketch. The counting query keeps at most k = max_rows rows of a person, so the counted tables with and without
that person are at most k rows apart. A stage that is ε/k-private for one row is ε-private across those k steps,
wherever the rows lie: in one bin or several, in a tail, or under several keys. So every stage gets ε/k.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

from dpsql.privacy.entropy import bits


@dataclass(frozen=True)
class Unit:
    column: str
    max_rows: int

    def __str__(self) -> str:
        return f"{self.column}, at most {self.max_rows:,} row{'s' * (self.max_rows > 1)} each"


@dataclass(frozen=True)
class Cap:
    """One call's choice of each person's rows. The salt is no noise: the promise holds whatever it is."""

    unit: Unit
    columns: Mapping[str, str]  # all that the call counts, with their types
    salt: int

    @staticmethod
    def drawn(unit: Unit, columns: Mapping[str, str]) -> "Cap":
        return Cap(unit, columns, bits(31))


def row_eps(eps: Decimal, unit: Unit | None) -> Fraction:
    return Fraction(eps) / (unit.max_rows if unit else 1)
