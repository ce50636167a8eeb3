"""Categories: a bin for each public key. All other values together are the tail above."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

from dpsql.axes.grid import TickGrid
from dpsql.axes.types import ColumnType
from dpsql.quoting import quote_text


@dataclass(frozen=True)
class KeyType(ColumnType):
    """Key i is tick i. A value that is no key gets a tick of its own beyond them."""

    keys: tuple[str, ...] = ()  # as DuckDB casts them to text
    enum: bool = False  # then `sql` is VARCHAR, because an ENUM's own labels and their order are not public

    @cached_property
    def _ticks(self) -> dict[str, int]:
        return {key: tick for tick, key in enumerate(self.keys)}

    def tick(self, text: str) -> int:
        return self._ticks.get(text, len(self.keys) + 1 + hash(text) % 2**60)

    def text(self, tick: int) -> str:
        return self.keys[tick]

    def list_sql(self) -> str:
        return f"[{', '.join(map(quote_text, self.keys))}]"

    def sorting_sql(self, value: str) -> str:
        """A value as queries see it: an ENUM's keys sort in the order in which they were given."""
        if not self.enum:
            return super().sorting_sql(value)
        return f"CAST({value} AS ENUM({', '.join(map(quote_text, [*self.keys, self._other]))}))"

    @cached_property
    def _other(self) -> str:
        form = {"DATE": "{:04}-01-01", "UUID": "00000000-0000-0000-0000-{:012}"}.get(self.sql, "{}")
        taken = {key.partition(".")[0] for key in self.keys}  # 1.00 is 1
        return next(text for n in itertools.count() if (text := form.format(n + (self.sql == "DATE"))) not in taken)

    def other_sql(self) -> str:
        """Some value that is no key."""
        return f"TRY_CAST({quote_text(self._other)} AS {self.sql})"

    def value_sql(self, ticks: str) -> str:
        return f"CAST({self.list_sql()}[{ticks} + 1] AS {self.sql})"


class Keys(TickGrid):
    type: KeyType

    def end_sql(self, index: str) -> str:
        return self.start_sql(index)


def keys_axis(sql: str, keys: Sequence[str], enum: bool = False) -> Keys:
    complete = sql == "BOOLEAN" and len(keys) == 2
    type_ = KeyType(sql, "category", 0, 1 if complete else 2**61, keys=tuple(keys), enum=enum)
    return Keys(type_, Fraction(0), Fraction(len(keys) - 1), Fraction(1), len(keys))
