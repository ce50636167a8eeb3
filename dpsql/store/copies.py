"""One table on more than one server: after an upgrade or a restore, or on a replica.

A restored copy keeps its cluster's identifier, and so shares the original's account and releases. An upgraded cluster
gets a new identifier. In neither case can dpsql tell whether the rows are the same, so it says what it has assumed.
"""

from decimal import Decimal

from dpsql.privacy.epsilon import plain
from dpsql.sql.catalog import Place, Relation, split_name
from dpsql.sql.quoting import fold
from dpsql.store.ledger import Account, Ledger
from dpsql.store.store import Store


def counted_elsewhere(ledger: Ledger, table: Relation) -> str | None:
    """A notice, if releases that answer for a table were counted at another address."""
    if not table.remote or not table.remote.address:
        return None
    entries = [entry for account in ledger.of(table)[:1] for entry in account.entries]
    retired = {entry.detail["name"] for entry in entries if entry.event == "retire"}
    elsewhere = [
        f"{entry.detail['name']!r} (as {entry.detail['attachment']})"
        for entry in entries
        if entry.event == "release"
        and entry.detail["name"] not in retired
        and entry.detail.get("address", table.remote.address) != table.remote.address
    ]
    if not elsewhere:
        return None
    return (
        f"{table.label} is answered from releases that were counted at another address: {', '.join(elsewhere)}. "
        "If that was a copy with other rows, dp_retire them, and publish under a new name."
    )


def carry_over(store: Store, ledger: Ledger, table: Relation) -> str | None:
    """Give a table with no account the terms of the one that it has replaced, if any. Gives a notice."""
    if not table.remote or ledger.of(table):
        return None
    named = table.remote.places[-1]
    namesakes = [a for a in ledger.accounts().values() if any(_only_cluster_differs(named, p) for p in a.places)]
    replaced = [account for account in namesakes if _is_reached_alike(account, table)]
    before = max(replaced or namesakes, key=lambda account: account.entries[-1].number, default=None)
    if before is None or not (replaced or before.settings):
        return None
    news = f"{table.label} is in another Postgres cluster than the {before.label} of this ledger, as after an upgrade."
    if not (replaced and before.settings) or store.read_only:
        return (
            f"{news} That one has spent {plain(before.spent)}. If the people are the same, allow for it in dp_protect."
        )
    with store.transaction():
        account = ledger.record(table, "protect", Decimal(0), before.settings)
        ledger.append(account, "carry", before.spent, {"account": before.id, "delta": plain(before.delta_spent)})
    return (
        f"{news} It takes over that one's budget and unit, and the {plain(before.spent)} spent, but not its releases. "
        "If it holds other people, raise its budget with dp_protect."
    )


def _only_cluster_differs(one: Place, other: Place) -> bool:
    (cluster, _, database), (other_cluster, _, other_database) = one.origin.partition("/"), other.origin.partition("/")
    in_postgres = cluster.startswith("postgres:") and other_cluster.startswith("postgres:")
    same_names = (database, one.schema, one.name) == (other_database, other.schema, other.name)
    return in_postgres and same_names and cluster != other_cluster


def _is_reached_alike(account: Account, table: Relation) -> bool:
    """Under the same name, or at the same address."""
    names = {split_name(account.label)[0], *(entry.detail.get("attachment", "") for entry in account.entries)}
    addresses = {entry.detail["address"] for entry in account.entries if "address" in entry.detail}
    return fold(table.database) in map(fold, names) or bool(table.remote and table.remote.address in addresses)
