"""The plain count, SELECT COUNT(*) FROM t WHERE …, which is answered from memory with no query at all."""

from dataclasses import dataclass

from sqlglot import exp

from dpsql.catalog import Relation
from dpsql.quoting import quote_name
from dpsql.releases.release import Cut, Lookup, Release
from dpsql.rewrite.aggregates import as_count_sql
from dpsql.rewrite.constants import locator
from dpsql.rewrite.context import Context
from dpsql.rewrite.parsing import only, parse
from dpsql.rewrite.predicates import select
from dpsql.rewrite.refusal import Unanswerable
from dpsql.rewrite.scope import bind
from dpsql.sql.tokens import Parameters


@dataclass(frozen=True)
class PlainCount:
    release: Release
    name: str  # of the result's column
    conditions: list[exp.Expr]

    def lookups(self, parameters: Parameters) -> list[Lookup] | None:
        """None if a constant or a condition needs DuckDB's help."""
        try:
            selected = select(self.release, self.conditions, locator(parameters, None), None)
        except Unanswerable:
            return None
        return [one.lookup(self.release) for one in selected]

    def sql(self, lookups: list[Lookup], bins: str) -> str:
        """The same answer, as lookups in the stored table `bins`."""

        def before(part: int, cut: Cut) -> str:
            index, share = cut
            value = f"_dp_prefix - {1 - share!r} * _dp_count" if share else "_dp_prefix"
            row = f"_dp_part = {part} AND _dp_bin = {index - (not share)}"
            return f"(SELECT {value}\n     FROM {bins}\n     WHERE {row})" if index or share else "0"

        terms = [
            f"{before(one.part, end)}\n  - {before(one.part, start)}" for one in lookups for start, end in one.spans
        ]
        terms += [repr(self.release.tail_total(one)) for one in lookups if one.tails]
        total = "\n    " + ("\n  + ".join(terms) or "0") + "\n"
        return f"SELECT {as_count_sql(total)} AS {quote_name(self.name)}"


def plan_count(context: Context, table: Relation, sql: str) -> PlainCount | None:
    """None if the query is anything more."""
    try:
        tree = parse(sql)
        if not (
            isinstance(tree, exp.Select) and only(tree, "expressions", "from_", "where") and len(tree.selects) == 1
        ):
            return None
        count, source = tree.selects[0].unalias(), tree.args.get("from_")
        if not (
            isinstance(count, exp.Count)
            and (count.this is None or (isinstance(count.this, exp.Star) and only(count.this)))
        ):
            return None
        if not (source and isinstance(source.this, exp.Table) and isinstance(source.this.this, exp.Identifier)):
            return None
        scope = bind(context, source.this, table)
    except Unanswerable:
        return None
    if not all(map(scope.is_closed, scope.conditions)):
        return None
    return PlainCount(scope.release, tree.selects[0].alias or "count_star()", scope.conditions)
