"""`dpsql publish`."""

import argparse
from pathlib import Path

import duckdb

from dpsql.connection import open_session
from dpsql.errors import DPSQLError
from dpsql.files.decoding import read_text
from dpsql.files.options import Options
from dpsql.shell.attaching import add_attach_option, attach_all
from dpsql.shell.parser import Parser
from dpsql.shell.shell import Shell
from dpsql.sql.quoting import quote_text
from dpsql.sql.tokens import Statement


def parser() -> Parser:
    parser = Parser("dpsql publish", "Publish a whole table for one charge. dp_publish also takes bounds and keys.")
    parser.add_argument("database", metavar="DB", help="a DuckDB database, or a data file")
    parser.add_argument("table", metavar="TABLE")
    parser.add_argument("--eps", required=True, help="the charge; lower is more private")
    parser.add_argument("--delta", help="such as 1e-9: find the common values of text privately")
    parser.add_argument("--columns", metavar="A,B", help="only these")
    parser.add_argument("--queries", metavar="FILE", type=Path, help="SELECTs that are expected, with semicolons")
    parser.add_argument("--name", help="of the release")
    add_attach_option(parser)
    parser.set_defaults(run=_publish)
    return parser


def _publish(options: argparse.Namespace) -> bool:
    if not (options.attach or Path(options.database).exists()):
        raise DPSQLError(f"{options.database} does not exist. Check the path, or make it with dpsql load.")
    given = {name: quote_text(value) for name in ("eps", "delta", "name") if (value := getattr(options, name))}
    if options.columns:
        given["columns"] = _listed([name.strip() for name in options.columns.split(",")])
    if options.queries:
        given["queries"] = _listed(_queries(options.queries))
    arguments = "".join(f", {name}=>{sql}" for name, sql in given.items())
    with open_session(options.database, False, Options()) as opened:
        attach_all(opened, options.attach)
        Shell(opened).run(f"FROM dp_publish({quote_text(options.table)}{arguments})")
    return True


def _queries(path: Path) -> list[str]:
    try:
        statements = [Statement(one.query, {}) for one in duckdb.extract_statements(read_text(path))]
    except duckdb.ParserException as error:
        raise DPSQLError(f"{path} is not SQL with a semicolon after each query. DuckDB says: {error}") from None
    if not statements:
        raise DPSQLError(f"{path} holds no query. Add some, or leave --queries out.")
    return [one.text(0, len(one.tokens)) for one in statements]


def _listed(texts: list[str]) -> str:
    return f"[{', '.join(map(quote_text, texts))}]"
