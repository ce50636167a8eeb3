"""A series as dp_series shows it: a row for each period."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from dpsql.axes.timeline import Timeline
from dpsql.axes.types import ColumnType
from dpsql.histograms.error_tree import Floats


@dataclass(frozen=True)
class PeriodForm:
    type: ColumnType

    def select(self) -> str:
        """From a table of `PeriodRows.arrays`."""
        start, end = map(self.type.from_array_sql, ("_dp_start", "_dp_end"))
        return f"SELECT {start} AS period_start, {end} AS period_end, _dp_count AS count"

    def no_rows(self) -> str:
        return f"{self.select()} FROM (SELECT 0 AS _dp_start, 0 AS _dp_end, 0e0 AS _dp_count LIMIT 0)"


@dataclass(frozen=True)
class PeriodRows:
    timeline: Timeline
    totals: Floats

    def select(self) -> str:
        return PeriodForm(self.timeline.type).select()

    def arrays(self) -> dict[str, NDArray[Any]]:
        edges = self.timeline.type.array(self.timeline.edges)
        return {"_dp_start": edges[:-1], "_dp_end": edges[1:], "_dp_count": self.totals.copy()}
