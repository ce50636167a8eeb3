"""The in-memory database that answers a client's questions about the catalog."""

import re
from collections.abc import Mapping, Sequence

import duckdb

from dpsql.server.catalog.definitions import SCRIPTS
from dpsql.server.catalog.facts import Table, fact_scripts, settings_script
from dpsql.server.catalog.translation import translate
from dpsql.server.terms import LOCKS

_WORD = re.compile(r"""'[^']*'|"[^"]*"|\w+""")


class PgCatalog:
    """A table or function is made when a query first names it: a client needs few of them, and all take a while."""

    def __init__(
        self, tables: Sequence[Table], database: str, user: str, settings: Mapping[str, str], config: Mapping[str, str]
    ) -> None:
        self.connection = duckdb.connect(config={**config})
        self._builder = self.connection.cursor()  # so that no result that is still being fetched is closed
        self._unmade = SCRIPTS | fact_scripts(tables, database, user)
        self._settings = settings
        self._stored_settings: dict[str, str] | None = None
        self.connection.execute(f"SET integer_division = true; {LOCKS}")

    def translated(self, sql: str) -> str:
        """A query in Postgres's SQL, as one that `connection` can run. It sees the settings as they are now."""
        query = translate(sql)
        if self._stored_settings != self._settings:
            self._builder.execute(settings_script(self._settings))
            self._stored_settings = dict(self._settings)
        self._make_all_named_in(query)
        return query

    def _make_all_named_in(self, sql: str) -> None:
        for word in _WORD.findall(sql):
            if script := self._unmade.pop(word.strip('"').lower(), None):
                self._make_all_named_in(script)
                self._builder.execute(script)
