"""Postgres's catalog, as the tools that browse a database expect to find it."""

from dpsql.server.catalog.database import PgCatalog
from dpsql.server.catalog.facts import Table
from dpsql.server.catalog.routing import is_for_catalog

__all__ = ["PgCatalog", "Table", "is_for_catalog"]
