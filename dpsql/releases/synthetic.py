"""Made-up rows that follow a whole table's release, as dp_synthetic gives them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpsql.axes.axis import Axis
from dpsql.axes.shape import read_whole
from dpsql.axes.types import Ticks
from dpsql.histograms.drawing import draw
from dpsql.releases.whole import Whole
from dpsql.sql.quoting import quote_name

_MOST_ROWS = 10**8


@dataclass(frozen=True)
class Synthetic:
    whole: Whole
    rows: int

    @staticmethod
    def of(whole: Whole, rows: str | None) -> "Synthetic":
        """As many as the table seems to have, unless a number is given."""
        usual = min(round(whole.ties.model.rows), _MOST_ROWS)
        return Synthetic(whole, usual if rows is None else 0 if rows == "0" else read_whole(rows, "rows", _MOST_ROWS))

    def select(self) -> str:
        """From a table of `arrays`."""
        outputs = []
        for place, (name, axis) in enumerate(self._axes):
            value = f"CASE WHEN _dp_known_{place} THEN {axis.type.from_array_sql(f'_dp_value_{place}')} END"
            outputs.append(f"{axis.type.sorting_sql(value, beyond_keys=False)} AS {quote_name(name)}")
        return f"SELECT {', '.join(outputs)}"

    def from_json_sql(self, json: str) -> str:
        """The rows, from an expression for them as JSON objects of texts."""
        fields = ", ".join(f"{quote_name(name)} VARCHAR" for name, _ in self._axes)
        casts = (
            f"{axis.type.sorting_sql(f'CAST(_dp.{quote_name(name)} AS {axis.type.sql})', False)} AS {quote_name(name)}"
            for name, axis in self._axes
        )
        return (
            f"SELECT {', '.join(casts)} FROM (SELECT unnest(CAST(CAST({json} AS JSON) AS STRUCT({fields})[])) AS _dp)"
        )

    def no_rows(self) -> str:
        columns = (f"NULL AS _dp_{part}_{place}" for place in range(len(self._axes)) for part in ("known", "value"))
        return f"{self.select()} FROM (SELECT {', '.join(columns)} LIMIT 0)"

    def arrays(self) -> dict[str, NDArray[Any]]:
        """A row in a tail gets the nearest bound; a value that is no key cannot be made up, and is NULL."""
        arrays, cells = {}, draw(self.whole.ties.model, self.rows)
        for place, (_, axis) in enumerate(self._axes):
            own = cells[:, place]
            arrays[f"_dp_known_{place}"] = own < (axis.null if axis.ordered else axis.bins)
            arrays[f"_dp_value_{place}"] = axis.type.array(_ticks(axis, own, place))
        return arrays

    @property
    def _axes(self) -> list[tuple[str, Axis]]:
        return [(frame.columns[0], frame.axes[0]) for frame in self.whole.record.frames]


def _ticks(axis: Axis, cells: NDArray[np.int32], place: int) -> Ticks:
    """Inside a bin, rows are spread by the multiples of an irrational number, which is even and always the same."""
    bins = np.clip(cells - axis.lead, 0, axis.bins - 1)
    low, high = axis.edges[bins], axis.edges[bins + 1] - 1
    if axis.single_valued:
        return np.asarray(low)
    along = np.arange(1, len(cells) + 1) * (place + 2) ** (1 / 3 + 1 / 101) % 1
    along = np.where(cells < axis.lead, 0, np.where(cells >= axis.lead + axis.bins, 1, along))
    type_ = axis.type
    if type_.kind == "float":
        inside = type_.float_ticks(type_.float_values(low) * (1 - along) + type_.float_values(high) * along)
    else:
        steps = np.floor(type_.distance(low, high + 1) * along)
        inside = low + (
            np.array([int(step) for step in steps], object) if low.dtype == object else steps.astype(np.int64)
        )
    return np.asarray(np.clip(inside, low, high))
