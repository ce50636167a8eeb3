"""An account: a table's entries in the ledger, and what they add up to."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from decimal import Context, Decimal
from functools import reduce
from typing import Any

from dpsql.privacy.unit import Unit
from dpsql.sql.catalog import Place

_WHENCE = ("attachment", "address")  # in an entry's detail: how a remote table was reached
_EXACT = Context(prec=60)  # whatever precision the caller has set


@dataclass(frozen=True)
class Entry:
    number: int
    happened_at: datetime
    event: str
    eps: Decimal
    detail: dict[str, Any]

    @property
    def delta(self) -> Decimal:
        return Decimal(0 if self.event == "protect" else self.detail.get("delta", 0))

    @property
    def searches(self) -> list[int]:
        """The entries whose ε a release counts as its own. Format 1 had one at most."""
        return list(self.detail.get("searches", [self.detail.get("search")]))


@dataclass(frozen=True)
class Account:
    id: str
    label: str
    places: tuple[Place, ...] = ()
    entries: tuple[Entry, ...] = ()
    spent: Decimal = Decimal(0)
    delta_spent: Decimal = Decimal(0)
    settings: dict[str, Any] = field(default_factory=dict)  # what dp_protect has set, the latest of each

    def with_place(self, place: Place, label: str) -> "Account":
        return replace(self, places=(*self.places, place), label=label)

    def with_entries(self, new: Sequence[Entry]) -> "Account":
        changes = (entry.detail for entry in new if entry.event == "protect")
        settings = {name: value for change in changes for name, value in change.items() if name not in _WHENCE}
        return replace(
            self,
            entries=self.entries + tuple(new),
            spent=reduce(_EXACT.add, (entry.eps for entry in new), self.spent),
            delta_spent=reduce(_EXACT.add, (entry.delta for entry in new), self.delta_spent),
            settings=self.settings | settings,
        )

    @property
    def unit(self) -> Unit | None:
        settings = self.settings
        return Unit(settings["unit"], settings["max_rows"]) if "unit" in settings else None

    @property
    def budget(self) -> Decimal | None:
        return Decimal(self.settings["budget"]) if "budget" in self.settings else None

    @property
    def delta_cap(self) -> Decimal | None:
        """A budget with no delta is a promise of pure ε."""
        return Decimal(self.settings.get("delta", 0)) if self.settings.keys() & {"delta", "budget"} else None

    @property
    def remaining(self) -> Decimal | None:
        return None if self.budget is None else self.budget - self.spent
