"""The dim line under a private answer, and the one after publishing."""

from collections.abc import Iterator, Mapping
from decimal import Decimal

from dpsql.axes.ranges import Ranges
from dpsql.privacy.epsilon import plain
from dpsql.releases.library import Library
from dpsql.releases.release import FROM_MODEL
from dpsql.rewrite.turn import Turn
from dpsql.session.estimates import count_bar
from dpsql.store.ledger import Account


def answer_lines(turn: Turn) -> Iterator[str]:
    for release in {release.record.number: release for release in turn.releases}.values():
        record, axes = release.record, release.frame.axes
        only = "" if record.covers == "all error" else f" ({record.covers})"
        if ends := count_bar(turn):
            bar = f"95%{only}: {ends[0]:,} to {ends[1]:,}"
        elif any(source.endswith(FROM_MODEL) for source in turn.sources):
            bar = "an answer from its model has no bars"
        elif turn.bars:
            bar = f"bars are 95%{only}"
        elif not release.has_bins:
            bar = "dp_low and dp_high give bars"
        else:  # the answer may be any function of counts, so the bars of two plain ones give its scale
            middle = [Ranges(((int(a.edges[a.bins // 2]), int(a.edges[a.bins // 2 + 1]) - 1),)) for a in axes]
            one, every = (sum(release.margins(box)) / 2 for box in (middle, [None for _ in axes]))
            bar = f"95%{only}: ±{one:,.0f} rows in a bin, ±{every:,.0f} in all"
        capped = f" · at most {record.max_rows:,} rows each, so counts run low" if record.unit else ""
        yield f"{record.name}: {record.terms}, of {record.published_at.date()} · {bar}" + capped


def spending(library: Library) -> dict[str, int]:
    """How many entries each account has so far."""
    return {account.id: len(account.entries) for account in library.ledger.accounts().values()}


def spending_lines(library: Library, before: Mapping[str, int]) -> Iterator[str]:
    for account in library.ledger.accounts().values():
        new = account.entries[before.get(account.id, 0) :]
        if more := sum((entry.eps for entry in new), Decimal(0)):
            what = new[-1].detail.get("name") or f"a search for {new[-1].event}"
            yield f"Spent ε {plain(more)} on {what} · {account.label}: {standing(account)}"
        elif new and new[-1].event == "periods":
            yield f"Added periods to {new[-1].detail['name']} for no charge · {account.label}: {standing(account)}"


def standing(account: Account) -> str:
    per = f" (per {account.unit})" if account.unit else ""
    if account.budget is None or account.remaining is None:
        return f"{plain(account.spent)} spent, no cap{per}"
    return f"{plain(account.remaining)} of {plain(account.budget)} left{per}"
