"""Categories: a bin for each public key. All other values together are the tail above."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.axis import Axis, Stored
from dpsql.axes.types import ColumnType, Ticks
from dpsql.sql.quoting import quote_text


@dataclass(frozen=True)
class KeyType(ColumnType):
    """Key i is tick i. The next tick is any other value, and one that a query names gets a tick of its own."""

    keys: tuple[str, ...] = ()  # as DuckDB casts them to text
    enum: bool = False  # then `sql` is VARCHAR, because an ENUM's own labels and their order are not public

    @cached_property
    def _ticks(self) -> dict[str, int]:
        return {key: tick for tick, key in enumerate(self.keys)}

    def tick(self, text: str) -> int:
        return self._ticks.get(text, len(self.keys) + 1 + hash(text) % 2**60)

    def text(self, tick: int) -> str:
        return self.keys[tick] if tick < len(self.keys) else self._other

    def list_sql(self) -> str:
        return f"[{', '.join(map(quote_text, self.keys))}]"

    def array(self, ticks: Ticks) -> NDArray[Any]:
        return np.array([*self.keys, self._other], dtype=object)[np.minimum(ticks, len(self.keys))]

    def from_array_sql(self, item: str) -> str:
        return f"TRY_CAST({item} AS {self.sql})"

    def sorting_sql(self, value: str, beyond_keys: bool = True) -> str:
        """An ENUM's keys sort in the order in which they were given."""
        if not self.enum:
            return value
        labels = [*self.keys, self._other] if beyond_keys or not self.keys else self.keys
        return f"CAST({value} AS ENUM({', '.join(map(quote_text, labels))}))"

    @cached_property
    def _other(self) -> str:
        return self.other_than(())

    def other_than(self, texts: Sequence[str]) -> str:
        """Some value that is no key, and none of these."""
        form = {"DATE": "{:04}-01-01", "UUID": "00000000-0000-0000-0000-{:012}"}.get(self.sql, "{}")
        taken = {text.partition(".")[0] for text in (*self.keys, *texts)}  # 1.00 is 1
        if self.sql == "BOOLEAN":
            return "false" if "true" in taken else "true"
        return next(text for n in itertools.count() if (text := form.format(n + (self.sql == "DATE"))) not in taken)


@dataclass(frozen=True)
class Keys(Axis):
    type: KeyType
    ordered: ClassVar[bool] = False

    @property
    def bins(self) -> int:
        return len(self.type.keys)

    @property
    def first(self) -> int:
        return 0

    @property
    def last(self) -> int:
        return self.bins - 1

    def starts(self) -> Ticks:
        return np.arange(self.bins)

    def index_sql(self, value: str, ticks: str) -> str:
        return ticks

    def terms(self) -> Stored:
        return {"keys": list(self.type.keys), "enum": self.type.enum}


def keys_axis(sql: str, keys: Sequence[str], enum: bool = False) -> Keys:
    most = 1 if sql == "BOOLEAN" else 2**61
    return Keys(KeyType(sql, "category", 0, most, keys=tuple(keys), enum=enum))


def restore(stored: Stored) -> Keys:
    return keys_axis(stored["type"], stored["keys"], stored["enum"])
