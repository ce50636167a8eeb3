"""The questions that are put to a protected table. sources/rows.py says why one row moves one count by one."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.axis import Cells
from dpsql.axes.keys import KeyType
from dpsql.privacy.threshold import FEWEST_ROWS
from dpsql.privacy.unit import Cap
from dpsql.sources.dialect import Dialect
from dpsql.sources.rows import cell_order, kept_rows, numbered_rows, over

GENERATED = "GENERATED"  # stands for the type of a column that is computed as it is read
T = TypeVar("T", covariant=True)


class Question(Protocol[T]):
    def sql(self, dialect: Dialect, table: Sequence[str]) -> str: ...

    def read(self, columns: Sequence[Any]) -> T:
        """From the columns of the query's result."""


@dataclass(frozen=True)
class Counting:
    """The exact count of every cell of some axes."""

    columns: Sequence[tuple[str, Cells]]
    cap: Cap | None = None

    def sql(self, dialect: Dialect, table: Sequence[str]) -> str:
        cells = {f"cell{place}": axis for place, (_, axis) in enumerate(self.columns)}
        # NULL is numbered last, where there are few rows left to do it for.
        numbers = [f"coalesce({name}, {axis.bins + 2}) AS of_{name}" for name, axis in cells.items()]
        rows = numbered_rows(dialect, table, self.columns, self.cap)
        return f"{over(rows, 'placed', *numbers, 'count(*)')} GROUP BY {', '.join(cells)}"

    def read(self, columns: Sequence[Any]) -> NDArray[np.int64]:
        every, places = np.zeros([cells.cells for _, cells in self.columns], np.int64), []
        for (_, cells), numbers in zip(self.columns, columns, strict=False):
            places.append(cell_order(cells)[np.asarray(numbers, dtype=np.int64)])
        if len(columns[-1]):
            every[tuple(places)] = np.asarray(columns[-1], dtype=np.int64)
        return every


@dataclass(frozen=True)
class ValueCounting:
    """The exact count of NULL, and of each text that has enough rows to be a candidate for a key."""

    column: str
    type: KeyType
    cap: Cap | None = None

    def sql(self, dialect: Dialect, table: Sequence[str]) -> str:
        text = dialect.exact_text(dialect.value(self.column), self.type.enum)
        rows = kept_rows(dialect, table, {"spelled": text}, self.cap)
        groups = f"{over(rows, 'placed', 'spelled', 'count(*) AS n')} GROUP BY spelled"
        candidates = f"{groups} HAVING count(*) >= {FEWEST_ROWS} OR spelled IS NULL"
        return over(candidates, "counted", dialect.utf8("spelled"), "n")

    def read(self, columns: Sequence[Any]) -> dict[str | None, int]:
        counts: dict[str | None, int] = {}
        for text, count in zip(
            *(np.ma.asarray(c).tolist() if isinstance(c, np.ndarray) else c for c in columns), strict=True
        ):
            with suppress(UnicodeDecodeError):  # an error would betray the row
                counts[None if text is None else bytes(text).decode()] = count
        return counts


class Source(Protocol):
    """A table that can be published."""

    def columns(self) -> dict[str, str]:
        """Each column's name, and its type as DuckDB would call it."""

    def count(self, question: Question[T]) -> T: ...
