"""Postgres's SQL as a syntax tree."""

from sqlglot import exp
from sqlglot.dialects.postgres import Postgres
from sqlglot.errors import SqlglotError
from sqlglot.optimizer.normalize_identifiers import normalize_identifiers
from sqlglot.tokenizer_core import Token, TokenType

from dpsql.errors import DPSQLError

KEYWORD_FUNCTIONS = {"user", "current_user", "session_user", "current_role", "current_schema", "current_catalog"}
_POSTGRES = Postgres()
_STARTS_OF_QUERIES = {TokenType.SELECT, TokenType.WITH, TokenType.L_PAREN, TokenType.FROM, TokenType.VALUES}
_EMPTY_BRACKETS = [TokenType.L_BRACKET, TokenType.R_BRACKET]
_ONLY_QUERIES = "Postgres's catalog can only be read. Send one SELECT."
_NAMES_OF_FUNCTIONS = {exp.CurrentVersion: "version", exp.GroupConcat: "string_agg"}


def parse(sql: str) -> exp.Query:
    """One query, with names folded, and with `pg_catalog.` left out wherever it stood."""
    try:
        tokens = _plain(_POSTGRES.tokenize(sql))
        if not tokens or tokens[0].token_type not in _STARTS_OF_QUERIES:
            raise DPSQLError(_ONLY_QUERIES)
        query, *others = _POSTGRES.parser().parse(tokens, sql)
    except (SqlglotError, RecursionError) as error:
        cause = str(error).partition("\n")[0]
        raise DPSQLError(f"This question for Postgres's catalog cannot be read: {cause}") from None
    if any(other and not isinstance(other, exp.Semicolon) for other in others):
        raise DPSQLError(_ONLY_QUERIES)
    if not isinstance(query, exp.Query) or query.find(exp.DML, exp.DDL, exp.Into):
        raise DPSQLError(_ONLY_QUERIES)
    return normalize_identifiers(query, dialect=_POSTGRES)


def names_pg_catalog(sql: str) -> bool:
    tokens = _POSTGRES.tokenize(sql)
    return any(_is_prefix(tokens, at) for at in range(len(tokens)))


def function_name(function: exp.Func) -> str:
    if isinstance(function, exp.Anonymous):
        return function.name.lower()
    return _NAMES_OF_FUNCTIONS.get(type(function), function.sql_name().lower())


def _is_prefix(tokens: list[Token], at: int) -> bool:
    is_name = tokens[at].token_type in (TokenType.VAR, TokenType.IDENTIFIER)
    return is_name and [token.text.lower() for token in tokens[at : at + 2]] == ["pg_catalog", "."]


def _plain(tokens: list[Token]) -> list[Token]:
    """Without what changes nothing here, and would hide built-ins from sqlglot: the schema, OPERATOR() and COLLATE."""
    prefixes = {at + step for at in range(len(tokens)) if _is_prefix(tokens, at) for step in (0, 1)}
    tokens = [token for at, token in enumerate(tokens) if at not in prefixes]
    dropped: set[int] = set()
    for at, token in enumerate(tokens):
        following = [later.token_type for later in tokens[at + 1 : at + 4]]
        if token.token_type == TokenType.OBJECT_IDENTIFIER and following[:2] == _EMPTY_BRACKETS:
            token.token_type = TokenType.UINT  # sqlglot cannot read oid[]
        elif token.token_type == TokenType.ALIAS and following[:1] == [TokenType.SELECT]:
            tokens[at + 1].token_type = TokenType.VAR  # nor a column that is named select
        elif token.token_type == TokenType.COLLATE:
            dropped |= {at, at + 1}
        elif token.token_type == TokenType.OPERATOR and following[:1] == [TokenType.L_PAREN]:
            ends = (end for end in range(at, len(tokens)) if tokens[end].token_type == TokenType.R_PAREN)
            dropped |= {at, at + 1, next(ends, at)}
    return [token for at, token in enumerate(tokens) if at not in dropped]
