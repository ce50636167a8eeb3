"""The queries that a curator expects, as hints for publishing.

They may come from analysts, and what they compute shapes the release. So their expressions run only in an empty
database with no access to files, where nothing can depend on a row.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import duckdb
import numpy as np

from dpsql.axes.axis import Axis
from dpsql.errors import DPSQLError
from dpsql.histograms.histogram import Frame
from dpsql.histograms.joint import Groups
from dpsql.histograms.slices import Wanted, slice_axis
from dpsql.methods.joint.terms import Hint
from dpsql.rewrite.comparisons import comparison, plain_truth
from dpsql.rewrite.constants import is_reference
from dpsql.sql import syntax
from dpsql.sql.functions import FunctionList, Functions
from dpsql.sql.quoting import fold, quote_text
from dpsql.sql.syntax import Node, Parents

_FEW_VALUES = 16  # an aggregate's argument with no more than these is counted by value
_NEVER_ALONE = (None, "SUBQUERY", "WINDOW", "PARAMETER", "STAR", "LAMBDA", "POSITIONAL_REFERENCE")


@dataclass(frozen=True)
class Expected:
    zone: str
    parts: Sequence[Sequence[Node]]  # for each reading of the table, the nodes that bear on it
    parents: Sequence[Parents]

    @staticmethod
    def read(zone: str, table: str, queries: Sequence[str]) -> "Expected":
        parts, parents = [], []
        with _empty_database() as cursor:
            for number, sql in enumerate(queries, 1):
                if (root := syntax.parse(cursor, sql)) is None:
                    raise DPSQLError(f"Item {number} of queries is not one SELECT that DuckDB can parse. Mend it.")
                way = Parents(root)
                tables = (node for node in syntax.walk(root) if node["type"] == "BASE_TABLE")
                readers = [way.query_of(node) or root for node in tables if syntax.name_of(node) == fold(table)]
                if not readers:
                    raise DPSQLError(f"Item {number} of queries does not read {table}. Leave it out.")
                own = [list(syntax.walk(one, False)) for one in readers] if readers[1:] else [list(syntax.walk(root))]
                parts += own
                parents += [way] * len(own)
        return Expected(zone, parts, parents)

    def cuts(self, column: str, axis: Axis) -> set[int]:
        """The ticks at which a comparison of the column changes its answer."""
        compared = (found for part in self.parts for node in part if (found := comparison(node)))
        truths = (plain_truth(one, axis.type, {}) for one in compared if syntax.name_of(one.column) == fold(column))
        return {cut for truth in truths if truth for cut in truth.cuts if axis.first < cut <= axis.last}

    def hints(self, frame: Frame) -> list[Hint]:
        if not self.parts:
            return []
        with _empty_database() as cursor:
            cursor.execute(f"SET TimeZone = {quote_text(self.zone)}")
            reader = _Reader(cursor, FunctionList(cursor).covering(set()), frame)
            hints = [reader.hint(part, parents) for part, parents in zip(self.parts, self.parents, strict=True)]
        return [hint for hint in hints if hint.groups]


@dataclass(frozen=True)
class _Reader:
    cursor: duckdb.DuckDBPyConnection
    functions: Functions
    frame: Frame

    def hint(self, nodes: Sequence[Node], parents: Parents) -> Hint:
        told: dict[int, list[Groups]] = {}
        measured = set()
        for place, groups in self._uses(nodes, parents):
            told.setdefault(place, [np.zeros(self.frame.axes[place].cells, np.int32)])
            if groups is None:
                measured.add(place)
            else:
                told[place].append(groups)
        return Hint({place: _numbered(list(zip(*each, strict=True))) for place, each in told.items()}, measured)

    def _uses(self, nodes: Sequence[Node], parents: Parents) -> Iterator[tuple[int, Groups | None]]:
        """For each use of a column, the cells that it cannot tell apart; None where it takes the value."""
        for node in nodes:
            for name in map(fold, node.get("using_columns", ())):
                if (place := self.frame.places.get(name)) is not None:
                    yield place, np.arange(self.frame.axes[place].cells, dtype=np.int32)
            if is_reference(node) and (place := self.frame.places.get(syntax.name_of(node))) is not None:
                yield place, self._use(node, place, parents)

    def _use(self, column: Node, place: int, parents: Parents) -> Groups | None:
        axis, expression, above, key = self.frame.axes[place], column, column, ""
        for above, key, _ in parents.path(column):  # noqa: B007
            if not all(self._is_alone(node, column) for node in syntax.walk(above)):
                break
            expression = above
        aggregate = (
            syntax.name_of(above) if key == "arguments" and syntax.name_of(above) in self.functions.aggregates else ""
        )
        if aggregate == "count" and not above["distinct"]:
            expression = syntax.template(self.cursor, "$x IS NULL", x=expression)
        groups = self._groups(expression, axis)
        chooses = not axis.ordered or not (
            aggregate or above["type"] == "FUNCTION" or above.get("class") == "COMPARISON"
        )
        if groups is None:
            return None if axis.ordered else np.arange(axis.cells, dtype=np.int32)
        return groups if chooses or groups.max() < _FEW_VALUES else None

    def _is_alone(self, node: Node, column: Node) -> bool:
        """Whether a node needs nothing but the column. Built-in functions are all there is to run it with."""
        name, known = syntax.name_of(node), self.functions
        if is_reference(node):
            return name == syntax.name_of(column)
        if node["type"] == "FUNCTION":
            plain = len(syntax.path_of(node)) == 1 and name in known.built_in
            return plain and name not in known.macros and name not in known.aggregates | known.volatile
        return node.get("class") not in _NEVER_ALONE and node["type"] != "GROUPING_FUNCTION"

    def _groups(self, expression: Node, axis: Axis) -> Groups | None:
        cells, type_ = slice_axis(axis, Wanted(every_bin=True)), axis.type
        arrays = {"_dp_cell": cells.cell, "_dp_value": type_.array(type_.middle(cells.low, cells.high))}
        value = f"CASE WHEN _dp_cell <> {axis.null} THEN {type_.from_array_sql('_dp_value')} END"
        own = syntax.template(self.cursor, type_.sorting_sql(value, beyond_keys=True))
        on_cells = syntax.substituted(expression, lambda node: own if is_reference(node) else None)
        (sql,) = syntax.render(self.cursor, on_cells)
        self.cursor.register("_dp_cells", arrays)
        with suppress(duckdb.Error):
            rows = self.cursor.execute(
                f"SELECT TRY(CAST({sql} AS VARCHAR)) FROM temp.main._dp_cells ORDER BY _dp_cell ASC"
            )
            return _numbered(rows.fetchall())
        return None


def _empty_database() -> duckdb.DuckDBPyConnection:
    return duckdb.connect(config={"enable_external_access": False, "python_enable_replacements": False})


def _numbered(kinds: Sequence[object]) -> Groups:
    numbers = {kind: number for number, kind in enumerate(dict.fromkeys(kinds))}
    return np.array([numbers[kind] for kind in kinds], np.int32)
