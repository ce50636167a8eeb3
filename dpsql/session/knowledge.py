"""What a cursor knows of its catalog, and the plans that rest on that. A stale guard is a leak, so the rules are:

- Anything that may change a catalog or a setting drops it all: see sql/watch.py. A write to the ledger drops the plans.
- Cursors share it only while they see the same: until one has changed anything itself, or has a transaction open
  across a change.
- A change is noticed when it starts. While another thread exists, one may be under way, so a catalog that was read then
  is read again before DuckDB is given the name of any relation.
"""

from dataclasses import dataclass, field

from duckdb import DuckDBPyConnection

from dpsql.releases.library import Library
from dpsql.session.plans import Plans
from dpsql.sql.catalog import Catalog, Relation
from dpsql.sql.functions import Kept
from dpsql.sql.watch import Watch, is_only_thread
from dpsql.store.store import Store

Stamp = tuple[int, int]


@dataclass(slots=True)
class Knowledge:
    """It is replaced, never emptied: what a slow thread adds to an old one is lost."""

    stamp: Stamp
    generation: int
    catalog: Catalog | None = None
    is_settled: bool = False  # no change was under way when the catalog was read
    functions: Kept = field(default_factory=Kept)
    protected: list[Relation] | None = None
    plans: Plans = field(default_factory=Plans)


@dataclass(slots=True)
class Shelf:
    knowledge: Knowledge = field(default_factory=lambda: Knowledge((-1, -1), -1))


class Sight:
    """One cursor's."""

    def __init__(self, library: Library, connection: DuckDBPyConnection, first: "Sight | None" = None) -> None:
        self._library, self._connection = library, connection
        self.watch: Watch = first.watch if first else Watch()
        self._shared: Shelf = first._shared if first else Shelf()
        self._shelf = self._shared
        self._began: Stamp | None = None  # when its transaction did

    def current(self) -> Knowledge:
        stamp, generation = self.watch.stamp(self._connection), Store.generation
        if self._began and self._began != stamp and self._shelf is self._shared:
            self.stop_sharing()
        known = self._shelf.knowledge
        if known.stamp != stamp:
            known = self._shelf.knowledge = Knowledge(stamp, generation)
        elif known.generation != generation:
            known = self._shelf.knowledge = Knowledge(
                stamp, generation, known.catalog, known.is_settled, known.functions
            )
        return known

    def verified(self) -> tuple[Knowledge, Catalog]:
        """With the catalog as it is now. Reading that drops a waiting result."""
        known = self.current()
        if known.catalog is None or not known.is_settled:
            is_settled, catalog = is_only_thread(), self._library.catalog(self._connection)
            if known.catalog and (catalog.relations, catalog.zone) != (known.catalog.relations, known.catalog.zone):
                Watch.changed()
                known = Knowledge(known.stamp, known.generation)  # for this statement alone
            known.catalog, known.is_settled = known.catalog or catalog, is_settled
        return known, known.catalog

    def stop_sharing(self) -> None:
        """Start afresh, after a change that only this cursor sees."""
        self._shelf = Shelf()

    def forget(self) -> None:
        """After a change through this cursor."""
        self.stop_sharing()
        Watch.changed()

    def begin(self) -> None:
        self._began = self.watch.stamp(self._connection)

    def end(self) -> None:
        """The end of a transaction shows or undoes the changes that were made during it."""
        if self._began != self.watch.stamp(self._connection):
            self.forget()
        self._began = None
