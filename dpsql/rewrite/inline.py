"""A subquery or CTE that only filters a protected table is merged into the SELECTs that read it."""

from collections.abc import Set

from sqlglot import exp

from dpsql.catalog import Relation
from dpsql.quoting import fold
from dpsql.rewrite.parsing import only


def inline_filter(table: exp.Table, relation: Relation, columns: Set[str]) -> bool:
    """Merge the SELECT around `table` outward, if it is such a filter. Says whether it did."""
    select = table.parent.parent if isinstance(table.parent, exp.From) else None
    if not (isinstance(select, exp.Select) and only(select, "expressions", "from_", "where")):
        return False
    if not only(table, "this", "db", "catalog", "alias"):
        return False
    where, source = select.args.get("where"), select.parent
    plain = all(
        (isinstance(item, exp.Star) and only(item)) or (isinstance(item, exp.Column) and not item.is_star)
        for item in select.expressions
    )
    if not (
        plain
        and isinstance(source, exp.CTE | exp.Subquery)
        and not source.alias_column_names
        and not table.alias_column_names
    ):
        return False
    own = ("", fold(table.alias_or_name))
    if (where and where.find(exp.Query)) or any(
        fold(column.table) not in own for column in select.find_all(exp.Column)
    ):
        return False
    uses = _uses(source) if isinstance(source, exp.CTE) else [source]
    readers = [use.parent.parent if isinstance(use.parent, exp.From) else None for use in uses]
    if not uses or not all(only(use, "this", "alias") and not use.alias_column_names for use in uses):
        return False
    if not all(isinstance(reader, exp.Select) and not reader.args.get("joins") for reader in readers):
        return False
    if not any(item.is_star for item in select.expressions):  # a column that it leaves out must stay out of reach
        hidden, inner = columns - {fold(item.name) for item in select.expressions}, set(map(id, select.walk()))
        named = (column for reader in readers if reader for column in reader.find_all(exp.Column))
        if any(id(column) not in inner and fold(column.name) in hidden for column in named):
            return False
    for column in select.find_all(exp.Column):
        for part in ("table", "db", "catalog"):
            column.set(part, None)
    for use, reader in zip(uses, readers, strict=True):
        # By its whole name, which no CTE around the new place can hide.
        merged = exp.table_(relation.name, relation.schema, relation.database, quoted=True)
        merged.set("alias", exp.TableAlias(this=exp.to_identifier(use.alias_or_name or table.name, quoted=True)))
        use.replace(merged)
        if where and isinstance(reader, exp.Select):
            reader.where(where.this.copy(), copy=False)
    if isinstance(source, exp.CTE) and (with_ := source.parent):
        source.pop()
        if not with_.expressions:
            with_.pop()
    return True


def _uses(cte: exp.CTE) -> list[exp.Expr]:
    """The references to a CTE; none if another has its name, which would take telling them apart."""
    root, name = cte.root(), fold(cte.alias)
    if sum(fold(other.alias) == name for other in root.find_all(exp.CTE)) > 1:
        return []
    tables = (table for table in root.find_all(exp.Table) if not table.db and fold(table.name) == name)
    return [table for table in tables if table.find_ancestor(exp.CTE) is not cte]
