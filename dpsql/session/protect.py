"""dp_protect: a table's cap, and whom its promise is about."""

from decimal import Decimal
from typing import Any

from dpsql.axes.shape import read_whole
from dpsql.errors import DPSQLError
from dpsql.privacy.epsilon import parse_delta, parse_epsilon, plain
from dpsql.session.caller import Arguments, Caller, find_column
from dpsql.sql.catalog import FILE_MARK, Relation
from dpsql.sql.quoting import fold
from dpsql.store.ledger import Account

_MOST_ROWS = 10**6


def protect(caller: Caller, arguments: Arguments) -> list[Account]:
    """What is not given stays as it was."""
    library, table = caller.library, caller.table(arguments["table"])
    with library.store.writing:
        accounts = library.ledger.of(table)
        changes = _budget(table, accounts, arguments) | _delta(table, accounts, arguments)
        changes |= _unit(caller, table, accounts, arguments)
        if not accounts or any(account.settings | changes != account.settings for account in accounts):
            with library.store.transaction():
                library.ledger.record(table, "protect", Decimal(0), changes)
        library.stand_ins.remember(table)
        return library.ledger.of(table)


def _budget(table: Relation, accounts: list[Account], arguments: Arguments) -> dict[str, Any]:
    if (text := arguments.get("budget")) is None:
        return {}
    budget = Decimal(0) if "0" in text and not text.strip("0.") else parse_epsilon(text, "budget")  # 0 locks a table
    spent = max((account.spent for account in accounts), default=Decimal(0))
    if budget < spent:
        raise DPSQLError(
            f"{table.label} has already spent {plain(spent)}, and nothing gives that back. "
            f"Set a budget of {plain(spent)} or more."
        )
    return {"budget": plain(budget)}


def _delta(table: Relation, accounts: list[Account], arguments: Arguments) -> dict[str, Any]:
    spent = max((account.delta_spent for account in accounts), default=Decimal(0))
    if "delta" not in arguments:
        return {}
    if (delta := parse_delta(arguments["delta"])) < spent:
        raise DPSQLError(
            f"{table.label} has already spent a delta of {spent.normalize():g}, and nothing gives that back. "
            "Set that or more."
        )
    return {"delta": plain(delta)}


def _unit(caller: Caller, table: Relation, accounts: list[Account], arguments: Arguments) -> dict[str, Any]:
    """max_rows may change at any time: whatever it is, a release's ε is spent on the same people."""
    if "unit" not in arguments and "max_rows" not in arguments:
        return {}
    present = next((account.unit for account in accounts if account.unit), None)
    if (typed := arguments.get("unit", present.column if present else None)) is None:
        raise DPSQLError("max_rows needs the column that says whose row it is, such as unit=>'patient_id'.")
    column, sql = find_column(table, caller.types(table), typed)
    if FILE_MARK in table.comment and sql == "DOUBLE":
        raise DPSQLError(
            f"{column} was read as DOUBLE, which can take two ids for one. Open the file with --types {column}=VARCHAR."
        )
    for account in accounts:
        if account.spent and not (account.unit and fold(account.unit.column) == fold(column)):
            raise DPSQLError(
                f"{table.label} has spent {plain(account.spent)} per {account.unit.column if account.unit else 'row'}, "
                f"and that does not add up with ε per {column}: it puts no bound on what is known of one {column}.\n"
                "A unit must be set before the first release. Go on with the present one."
            )
    if "max_rows" in arguments:
        return {"unit": column, "max_rows": read_whole(arguments["max_rows"], "max_rows", _MOST_ROWS)}
    if present and fold(present.column) == fold(column):
        return {}
    raise DPSQLError(
        "unit needs max_rows, the most rows that are counted for one person, such as max_rows=>3. "
        "A low one leaves rows out; a high one adds noise."
    )
