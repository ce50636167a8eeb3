"""The values that a SELECT's WHERE takes from each axis, for any values of its slots."""

from collections.abc import Sequence
from dataclasses import dataclass

from dpsql.axes.ranges import Ranges
from dpsql.axes.types import ColumnType
from dpsql.releases.release import Box
from dpsql.rewrite.predicates import Predicate, plainly_true, predicate
from dpsql.rewrite.scope import Scope
from dpsql.sql.syntax import Node
from dpsql.sql.tokens import Parameters


@dataclass(frozen=True)
class Selection:
    types: Sequence[ColumnType]
    conditions: Sequence[tuple[int, Predicate | Ranges]]  # each with the place of its axis

    @staticmethod
    def of(scope: Scope, taken: Sequence[Node], opening: bool = True) -> "Selection":
        """Conditions that only DuckDB can work out are settled now, as all are without `opening`."""
        types, context = [axis.type for axis in scope.frame.axes], scope.context
        conditions: list[tuple[int, Predicate | Ranges]] = []
        for condition in taken:
            on_axis = scope.on_one_axis(condition)
            assert on_axis is not None
            place, found = on_axis
            is_plain = opening and plainly_true(found, types[place], context.parameters) is not None
            opened = predicate(context.slots.opened(condition)) if is_plain else None
            conditions.append((place, opened or scope.truth(place, found).true))
        return Selection(types, conditions)

    def box(self, values: Parameters) -> Box | None:
        """None if a value needs DuckDB's help."""
        box: list[Ranges | None] = [None] * len(self.types)
        for place, condition in self.conditions:
            true = condition if isinstance(condition, Ranges) else plainly_true(condition, self.types[place], values)
            if true is None:
                return None
            so_far = box[place]
            box[place] = true if so_far is None else Ranges.intersection(self.types[place], (so_far, true))
        return box


def split_conditions(scope: Scope) -> tuple[list[Node], list[Node]]:
    """The conditions of WHERE that each take values from one axis, and those that are left for DuckDB."""
    taken: list[Node] = []
    rest: list[Node] = []
    for condition in scope.conditions:
        (taken if not scope.outer_join and scope.on_one_axis(condition) else rest).append(condition)
    return taken, rest
