"""The dim line under a private answer, and the one after publishing."""

from collections.abc import Iterator, Mapping
from decimal import Decimal

from dpsql.releases.bars import error_bar, whole_bins
from dpsql.releases.library import Library
from dpsql.runner import Answered
from dpsql.store.ledger import Account, plain


def answer_lines(library: Library, answered: Answered) -> Iterator[str]:
    for record in {record.number: record for record in answered.releases}.values():
        release, bins = library.open(record), record.axis.bins
        if answered.lookups is not None:
            low, high = error_bar(release, answered.lookups)
            bar = f"{max(low, 0):,.0f} to {max(high, 0):,.0f}"
        else:  # the answer may be any function of counts, so the bars of two plain ones give its scale
            reaches = []
            for first, end in ((bins // 2, bins // 2 + 1), (0, bins)):
                low, high = error_bar(release, whole_bins(0, first, end))
                reaches.append(f"±{(high - low) / 2:,.0f}")
            bar = f"{reaches[0]} rows in a bin, {reaches[1]} in all" + " of a key" * bool(record.by)
        capped = f" · at most {record.max_rows:,} rows each, so counts run low" if record.unit else ""
        only = "" if record.covers == "all error" else f" ({record.covers})"
        yield f"{record.name}: {record.terms} · 95%{only}: {bar}" + capped


def spending(library: Library) -> dict[str, Decimal]:
    return {account.id: account.spent for account in library.ledger.accounts().values()}


def spending_lines(library: Library, before: Mapping[str, Decimal]) -> Iterator[str]:
    for account in library.ledger.accounts().values():
        if more := account.spent - before.get(account.id, 0):
            last = account.entries[-1]
            what = last.detail["name"] if last.event == "release" else "a search for bounds"
            yield f"Spent ε {plain(more)} on {what} · {account.label}: {standing(account)}"


def standing(account: Account) -> str:
    per = f" (per {account.unit})" if account.unit else ""
    if account.budget is None or account.remaining is None:
        return f"{plain(account.spent)} spent, no cap{per}"
    return f"{plain(account.remaining)} of {plain(account.budget)} left{per}"
