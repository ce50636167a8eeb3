"""DuckDB's types and values as Postgres's, in the text and the binary format."""

from dpsql.server.values.decoding import decoder
from dpsql.server.values.encoding import encoder
from dpsql.server.values.oids import TEXT, oid_of, size_of

__all__ = ["TEXT", "decoder", "encoder", "oid_of", "size_of"]
