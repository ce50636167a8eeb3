"""The plain count, SELECT COUNT(*) FROM t WHERE x BETWEEN a AND b: two prefix lookups, answered from memory."""

from dataclasses import dataclass

from sqlglot import exp

from dpsql.axes.ranges import Ranges
from dpsql.catalog import Relation
from dpsql.quoting import fold, quote_name
from dpsql.releases.library import Library
from dpsql.releases.release import Cut, Lookup, Release
from dpsql.rewrite.constants import Locate
from dpsql.rewrite.parsing import only, shown
from dpsql.rewrite.refusal import Unanswerable


@dataclass(frozen=True)
class PlainCount:
    release: Release
    name: str  # of the result's column
    low: exp.Expr
    high: exp.Expr

    def lookup(self, locate: Locate) -> Lookup:
        type_ = self.release.axis.type
        low, high = locate(type_, self.low), locate(type_, self.high)
        return self.release.lookup(Ranges.between(type_, low[1], high[0]) if low and high else Ranges())

    def sql(self, lookup: Lookup, bins: str) -> str:
        """The same answer, as lookups in the stored table `bins`."""

        def before(cut: Cut) -> str:
            index, share = cut
            if share:
                return f"(SELECT _dp_prefix - {1 - share!r} * _dp_count FROM {bins} WHERE _dp_bin = {index})"
            return f"(SELECT _dp_prefix FROM {bins} WHERE _dp_bin = {index - 1})" if index else "0"

        terms = [f"{before(end)}\n    - {before(start)}" for start, end in lookup.spans]
        terms += [repr(self.release.tail_total(lookup))] * bool(lookup.tails)
        total = "\n    + ".join(terms) or "0"
        return f"SELECT CAST(greatest(round(\n      {total}\n), 0) AS BIGINT) AS {quote_name(self.name)}"


def plan_count(library: Library, table: Relation, tree: exp.Expr) -> PlainCount:
    if not (isinstance(tree, exp.Select) and only(tree, "expressions", "from_", "where") and len(tree.selects) == 1):
        raise Unanswerable("only a count of a range can be answered")
    source, selected, where = tree.args.get("from_"), tree.selects[0], tree.args.get("where")
    count = selected.unalias()
    if not (isinstance(count, exp.Count) and (count.this is None or (count.this.is_star and only(count.this)))):
        raise Unanswerable(f"{shown(selected)} would show its rows")
    if not (
        source and isinstance(source.this.this, exp.Identifier) and only(source.this, "this", "db", "catalog", "alias")
    ):
        raise Unanswerable("only the table itself can be counted")
    alias, between = source.this.args.get("alias"), where and where.this.unnest()
    if not (
        isinstance(between, exp.Between)
        and isinstance(between.this, exp.Column)
        and only(between, "this", "low", "high")
    ):
        raise Unanswerable(f"{shown(where or selected)} is not a range of one column")
    column = between.this
    named = fold(source.this.name) == fold(table.name) and not (alias and alias.columns)
    if not named or fold(column.table) not in ("", fold(source.this.alias_or_name)):
        raise Unanswerable(f"{shown(column)} is not plainly one of its columns")
    records = library.answering(table, column.name)
    if not records:
        raise Unanswerable(f"{column.name} is not published", [column.name])
    return PlainCount(
        library.open(records[0]), selected.alias or "count_star()", between.args["low"], between.args["high"]
    )
