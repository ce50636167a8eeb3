"""Cells that double in size away from a public centre: a few hundred of them cover a whole type."""

import math
from dataclasses import dataclass
from datetime import datetime
from fractions import Fraction

from dpsql.axes.axis import Cells
from dpsql.axes.even import double_sql

_CENTRE_OF_TIME = datetime(2020, 1, 1)
_FLOAT_OCTAVES = 120  # each way from 1


@dataclass(frozen=True)
class Octaves(Cells):
    """Bin `side + k` holds what lies unit · 2^(k-1) to unit · 2^k above the centre; `side - k` mirrors it."""

    @property
    def centre(self) -> int:
        return int(self.type.moment_ticks(_CENTRE_OF_TIME)) if self.type.temporal else 0

    @property
    def unit(self) -> Fraction:
        return Fraction(1, 2**_FLOAT_OCTAVES) if self.type.kind == "float" else Fraction(1)

    @property
    def side(self) -> int:
        if self.type.kind == "float":
            return 2 * _FLOAT_OCTAVES
        return max(abs(limit - self.centre) for limit in self.type.limits).bit_length()

    @property
    def bins(self) -> int:
        return 2 * self.side + 1

    @property
    def first(self) -> int:
        return -self.last if self.type.kind == "float" else self.type.limits[0]

    @property
    def last(self) -> int:
        return self.type.float_tick(math.ldexp(1, _FLOAT_OCTAVES)) if self.type.kind == "float" else self.type.limits[1]

    def index_sql(self, value: str, ticks: str) -> str:
        if self.type.kind in ("float", "decimal"):
            offset = f"(CAST({value} AS DOUBLE) * {double_sql(float(self.type.scale / self.unit))})"
        else:
            offset = f"(CAST({ticks} AS DOUBLE) - {self.centre})"
        # Not every engine has an exact log2, so a power of two is nudged to its own side.
        log2 = f"ln(greatest(abs({offset}), 0.5)) * {double_sql(1 / math.log(2))} + {double_sql(1e-12)}"
        octave = f"least(floor({log2}) + 1, {self.side})"
        return f"({self.side} + CAST(sign({offset}) * {octave} AS INTEGER))"

    def extent(self, index: int) -> tuple[Fraction, Fraction]:
        """The two ends of a bin, as offsets from the centre."""
        octave = abs(index - self.side)
        if octave == 0:
            return Fraction(0), Fraction(0)
        near, far = self.unit * 2 ** (octave - 1), self.unit * 2**octave
        return (near, far) if index > self.side else (-far, -near)
