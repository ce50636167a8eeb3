"""What each table has spent, and may spend.

An account follows its table in two ways: by every name that it was seen under, which outlasts dropping and
reloading it, and by a tag in its comment, which outlasts a rename. A table that two accounts claim pays both.
"""

import json
import re
import uuid
from collections import defaultdict
from contextlib import suppress
from decimal import ROUND_CEILING, Context, Decimal
from typing import Any

import duckdb

from dpsql.errors import DPSQLError
from dpsql.privacy.epsilon import plain
from dpsql.privacy.unit import Unit
from dpsql.sql.catalog import Catalog, Place, Relation
from dpsql.sql.quoting import fold, quote_text
from dpsql.store.accounts import Account, Entry
from dpsql.store.store import Cached, Store, now

__all__ = ["TAG", "Account", "Entry", "Ledger"]

TAG = re.compile(r"\[dpsql:([0-9a-f]{32})\]")


class Ledger:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._known: list[tuple[str, Entry]] = []
        self.accounts = Cached(store, self._read)

    def of(self, table: Relation) -> list[Account]:
        """The accounts that claim a table, its tag's first."""
        tags, places = TAG.findall(table.comment), table.places
        claiming = [a for a in self.accounts().values() if a.id in tags or any(p in a.places for p in places)]
        return sorted(claiming, key=lambda account: (account.id not in tags, places[0] not in account.places))

    def unit(self, table: Relation) -> Unit | None:
        """What the next release of a table protects."""
        accounts = self.of(table)
        units = [account.unit for account in accounts if account.unit or account.spent]
        if len({unit and fold(unit.column) for unit in units}) > 1:
            raise DPSQLError(
                f"{table.label} has the name of a table that was protected with another unit, and their ε do not "
                "add up. Give it a name that no protected table has had."
            )
        return units[0] if units else None

    def protects(self, table: Relation) -> bool:
        """A table that another file's ledger tagged is protected here too, and a remote one always."""
        return bool(table.remote or TAG.search(table.comment) or self.of(table))

    def require(self, table: Relation, eps: Decimal, delta: Decimal = Decimal(0)) -> None:
        for account in self.of(table):
            if delta and account.delta_cap is not None and account.delta_spent + delta > account.delta_cap:
                left = max(account.delta_cap - account.delta_spent, Decimal(0))
                enough = Context(prec=12, rounding=ROUND_CEILING).normalize(account.delta_spent + delta)
                raise DPSQLError(
                    f"{table.label} has a delta of {left.normalize():g} left, "
                    f"and this release needs {delta.normalize():g}.\n"
                    "Give keys and leave delta out, or allow it first:\n"
                    f"FROM dp_protect({quote_text(table.label)}, delta=>{enough:g});"
                )
            if account.budget is not None and account.spent + eps > account.budget:
                raise DPSQLError(
                    f"{table.label} has {plain(account.budget - account.spent)} of its budget of "
                    f"{plain(account.budget)} left, and this release needs {plain(eps)}.\n"
                    "Lower eps, or use a release that exists: FROM dp_releases()."
                )

    def record(self, table: Relation, event: str, eps: Decimal, detail: dict[str, Any]) -> str:
        """Charge a table, once in a store transaction. Gives the id of its account."""
        self.require(table, eps)
        accounts = self.of(table) or [Account(uuid.uuid4().hex, table.label)]
        if table.remote and table.remote.address:
            detail = detail | {"attachment": table.database, "address": table.remote.address}
        for account in accounts:
            self._add_places(account, table)
            self.append(account.id, event, eps, detail)
        return accounts[0].id

    def _add_places(self, account: Account, table: Relation) -> None:
        drafted = self.accounts.draft()
        for place in table.places:
            if place not in drafted.setdefault(account.id, account).places:
                drafted[account.id] = drafted[account.id].with_place(place, table.label)
                self._store.tables.insert(
                    "dp_places", (account.id, place.origin, place.schema, place.name, table.label)
                )

    def append(self, account: str, event: str, eps: Decimal, detail: dict[str, Any]) -> None:
        """In a store transaction. The entry's number is a primary key, so it fails if one was overlooked."""
        drafted, when, text = self.accounts.draft(), now(), json.dumps(detail)
        number = 1 + max((known.entries[-1].number for known in drafted.values() if known.entries), default=0)
        drafted[account] = drafted[account].with_entries([Entry(number, when, event, eps, json.loads(text))])
        self._store.tables.insert("dp_ledger", (number, account, when, event, f"{eps:f}", text))

    def untagged(self, table: Relation) -> list[Account]:
        if table.definition is not None or self._store.read_only:
            return []
        return [account for account in self.of(table) if account.id not in table.comment]

    def follow(self, catalog: Catalog) -> None:
        """Record the new names of renamed tables, before a DROP can part them from their tags."""
        for table in () if self._store.read_only else catalog.relations:
            if not all(set(table.places) <= set(account.places) for account in self.of(table)):
                with self._store.transaction():
                    for account in self.of(table):
                        self._add_places(account, table)

    def tag(self, catalog: Catalog) -> None:
        """Add missing tags to tables' comments. A table that cannot be altered is still known by its name."""
        for table in catalog.relations:
            if tags := " ".join(f"[dpsql:{account.id}]" for account in self.untagged(table)):
                comment = quote_text(f"{table.comment} {tags}".lstrip())
                with suppress(duckdb.Error):
                    self._store.rows(f"COMMENT ON TABLE {table.sql} IS {comment}")

    def _read(self) -> dict[str, Account]:
        store = self._store
        if not store.version():
            return {}
        entries: dict[str, list[Entry]] = defaultdict(list)
        for id_, entry in self._entries():
            entries[id_].append(entry)
        accounts: dict[str, Account] = {}
        for id_, origin, schema, name, label in store.rows(f"FROM {store.schema}.dp_places ORDER BY rowid ASC"):
            accounts[id_] = accounts.get(id_, Account(id_, label)).with_place(Place(origin, schema, name), label)
        return accounts | {id_: accounts[id_].with_entries(own) for id_, own in entries.items()}

    def _entries(self) -> list[tuple[str, Entry]]:
        """With their accounts. The ledger is only appended to, so those that were read before need not be again."""
        known = self._known
        new = self._entries_from(known[-1][1].number if known else 0)
        self._known = known[:-1] + new if new[:1] == known[-1:] or not known else self._entries_from(0)
        return self._known

    def _entries_from(self, first: int) -> list[tuple[str, Entry]]:
        rows = self._store.rows(f"FROM {self._store.schema}.dp_ledger WHERE entry >= ? ORDER BY entry ASC", first)
        return [
            (id_, Entry(number, when, event, eps, json.loads(text))) for number, id_, when, event, eps, text in rows
        ]
