"""The dim line under a private answer, and the one after publishing."""

from collections.abc import Iterator, Mapping
from decimal import Decimal

from dpsql.axes.ranges import Ranges
from dpsql.privacy.epsilon import plain
from dpsql.releases.library import Library
from dpsql.session.answers import Answered
from dpsql.store.ledger import Account


def answer_lines(answered: Answered) -> Iterator[str]:
    for release in dict.fromkeys(answered.releases):
        record, axes = release.record, release.frame.axes
        if answered.box is not None:
            _, low, high = release.bar(answered.box)
            bar = f"{max(low, 0):,.0f} to {max(high, 0):,.0f}"
        else:  # the answer may be any function of counts, so the bars of two plain ones give its scale
            middle = [Ranges(((int(a.edges[a.bins // 2]), int(a.edges[a.bins // 2 + 1]) - 1),)) for a in axes]
            one, every = (sum(release.margins(box)) / 2 for box in (middle, [None for _ in axes]))
            bar = f"±{one:,.0f} rows in a bin, ±{every:,.0f} in all"
        capped = f" · at most {record.max_rows:,} rows each, so counts run low" if record.unit else ""
        only = "" if record.covers == "all error" else f" ({record.covers})"
        yield f"{record.name}: {record.terms} · 95%{only}: {bar}" + capped


def spending(library: Library) -> dict[str, Decimal]:
    return {account.id: account.spent for account in library.ledger.accounts().values()}


def spending_lines(library: Library, before: Mapping[str, Decimal]) -> Iterator[str]:
    for account in library.ledger.accounts().values():
        if more := account.spent - before.get(account.id, 0):
            last = account.entries[-1]
            what = last.detail["name"] if last.event == "release" else f"a search for {last.event}"
            yield f"Spent ε {plain(more)} on {what} · {account.label}: {standing(account)}"


def standing(account: Account) -> str:
    per = f" (per {account.unit})" if account.unit else ""
    if account.budget is None or account.remaining is None:
        return f"{plain(account.spent)} spent, no cap{per}"
    return f"{plain(account.remaining)} of {plain(account.budget)} left{per}"
