"""The plans of the statements seen so far, by shape, and which may be kept."""

from collections.abc import Set
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal

from dpsql.guard.guard import Guard
from dpsql.guard.mentions import Names
from dpsql.guard.scene import is_own
from dpsql.rewrite.context import BARS
from dpsql.rewrite.shapes import Slot, Slots, literal_value, slot_name, split
from dpsql.rewrite.turn import Plan, Turn
from dpsql.sql.syntax import CLOCKS
from dpsql.sql.tokens import Parameters, Statement

_MOST_PLANS = 256
_SPELLED_OUT = (type(None), bool, int, float, str, Decimal, date, datetime)  # `repr` tells all of these


@dataclass(frozen=True, slots=True)
class KeptPlan:
    plan: Plan
    names_tables: bool  # it hands DuckDB the name of a relation, and so relies on the catalog


@dataclass(slots=True)
class _Family:
    """The plans of one shape: one for each set of values of the slots that are not free."""

    read: list[tuple[int, str]]  # the literals whose values they need, with their names
    fixed: list[Slot]
    plans: dict[tuple[object, ...], KeptPlan] = field(default_factory=dict)

    def key(self, parts: list[str], parameters: Parameters) -> tuple[object, ...]:
        return tuple([parts[slot] if isinstance(slot, int) else _spelling(parameters[slot]) for slot in self.fixed])


def _spelling(value: object) -> object:
    """One that equals no other, where the value cannot be compared."""
    return repr(value) if type(value) in _SPELLED_OUT else object()


class Plans:
    def __init__(self) -> None:
        self._families: dict[tuple[object, ...], _Family] = {}
        self._count = 0

    def find(self, sql: str, parameters: Parameters, adds_bars: bool) -> tuple[KeptPlan, Parameters] | None:
        """With the values of its slots."""
        parts = split(sql)
        family = self._families.get((*parts[::2], adds_bars, *parameters))
        if family is None or (kept := family.plans.get(family.key(parts, parameters))) is None:
            return None
        if not family.read:
            return kept, parameters
        return kept, {**parameters, **{name: literal_value(parts[place]) for place, name in family.read}}

    def keep(self, typed: Statement, adds_bars: bool, slots: Slots, kept: KeptPlan, free: Set[Slot]) -> None:
        """`slots` are those of the statement as it was planned, which must have the literals of the typed one."""
        parts = split(typed.sql)
        if parts[1::2] != slots.parts[1::2]:
            return
        if self._count >= _MOST_PLANS:
            self._families, self._count = {}, 0
        every: list[Slot] = [*range(1, len(parts), 2), *typed.parameters]
        read = sorted((slot, slot_name(slot)) for slot in slots.read if isinstance(slot, int))
        new = _Family(read, [slot for slot in every if slot not in free])
        shape = (*parts[::2], adds_bars, *typed.parameters)
        family = self._families.get(shape)
        if family is None or (family.read, family.fixed) != (new.read, new.fixed):
            family = self._families[shape] = new
        family.plans[family.key(parts, typed.parameters)] = kept
        self._count += 1


class AsTyped:
    """The plan of a statement that needs no change."""

    def run(self, turn: Turn) -> Statement:
        return Statement(turn.typed, turn.parameters)


def rests_on_its_tree(statement: Statement, names: Names, guard: Guard) -> bool:
    """Whether a query only reads, and only tables that it names: no file, view, macro or table function."""
    if not names.exact or names.writes or names.table_functions or names.described:
        return False
    for path in names.tables:
        found = guard.catalog.resolve(path)
        if not found or any(relation.definition and relation not in guard.protected for relation in found):
            return False
    if any(map(is_own, names.functions - BARS.keys())):
        return False
    if not guard.active:
        return True
    functions = guard.functions.covering(set())
    macros = (name for name in functions.macros if not is_own(name))
    return not any(name in statement.words or name in functions.built_in for name in macros)


def reads_a_clock(names: Names, guard: Guard) -> bool:
    """Or anything else that may differ next time, so that a plan must not hold its result."""
    return bool(names.columns & CLOCKS or names.functions & guard.functions.covering(set()).unsteady)
