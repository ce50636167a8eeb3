"""What the outputs of a tabulation are, and their values as DuckDB would type them."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Context, Decimal
from typing import NamedTuple

import numpy as np

from dpsql.axes.types import ColumnType
from dpsql.statistics.tasks import Asked

_EXACT = Context(prec=400, rounding=ROUND_HALF_UP)


class UnfitError(Exception):
    """The query, or a value on this turn, needs DuckDB."""


class Expression(NamedTuple):
    place: int  # of its axis
    column: int  # in that axis's sheet


@dataclass(frozen=True, eq=False)
class Measure:
    """An aggregate, however often the query spells it."""

    asked: Asked
    tests: Sequence[Expression]
    arguments: Sequence[Sequence[Expression]]  # each at the middle of a piece, and then at the ends of a wide one


@dataclass(frozen=True)
class Measured:
    """An aggregate's estimate, or one end of its bar."""

    measure: Measure
    type: ColumnType
    confidence: float | None = None
    is_low: bool = False

    def value(self, text: str | None) -> object:
        """The text, cast."""
        if text is None:
            return None
        type_ = self.type
        if type_.kind == "float":
            number = float(np.float32(text)) if type_.sql == "FLOAT" else float(text)
            if number != number:
                raise UnfitError
            return number
        exact = Decimal(text)
        ticks = _EXACT.to_integral_value(_EXACT.multiply(exact, type_.scale)) if exact.is_finite() else None
        if ticks is None or not type_.least <= ticks <= type_.most:
            raise UnfitError
        return int(ticks) if type_.kind == "integer" else Decimal(type_.text(int(ticks)))


Output = Expression | Measured


@dataclass(frozen=True)
class Order:
    output: Output
    descending: bool
    nulls_first: bool
