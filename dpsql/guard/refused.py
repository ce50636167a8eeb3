"""How the guard says no."""

from dpsql.errors import DPSQLError
from dpsql.sql.catalog import Relation


class Refused(DPSQLError):
    """A statement would reach a protected table. The caller adds what can be asked instead."""

    def __init__(self, table: Relation, reason: str) -> None:
        super().__init__(f"{table.label} is protected: {reason}.")
        self.table = table
        self.reason = reason


def reached(table: Relation, via: str = "") -> Refused:
    """`via` is the view, macro or the like that leads there."""
    if via:
        return Refused(table, f"{via} reads it, and no release can stand in there")
    return Refused(table, "this statement would read or change its rows")


def tied(table: Relation, written: str) -> Refused:
    return Refused(table, f"a foreign key ties {written} to its rows")


def unsure(what: str, protected: list[Relation]) -> DPSQLError:
    names = ", ".join(table.label for table in protected[:5]) or "the open file"
    return DPSQLError(
        f"{what} could show the rows or statistics of a protected table ({names}), so it is refused.\n"
        "Name the tables and columns that you want plainly; the curator has exact access through con.raw."
    )
