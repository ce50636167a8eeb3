"""The error bars that the shell shows beside a result, as further outputs of its query."""

from dpsql.rewrite.aggregates import read_aggregates, why_no_bar
from dpsql.rewrite.context import BARS, Context
from dpsql.rewrite.tidy import gives_several, spelled_out
from dpsql.sql import syntax
from dpsql.sql.syntax import Node


def add_bars(context: Context, select: Node, columns: set[str]) -> list[int]:
    """Append a low and a high end for each output that can have them. Gives the places of those outputs."""
    outputs = list(select["select_list"])
    if syntax.modifier(select, "DISTINCT") or any(map(gives_several, outputs)):
        return []
    places = []
    for place, output in enumerate(outputs):
        expression = syntax.copy(spelled_out(select, {**output, "alias": ""}, columns))
        functions = context.functions(expression).aggregates
        if not any(syntax.name_of(node) in functions for node in syntax.walk(expression, into_queries=False)):
            continue
        if any(node.get("class") == "WINDOW" for node in syntax.walk(expression)):
            continue
        if not why_no_bar(expression, read_aggregates(context, syntax.select([expression]))):
            places.append(place)
            ends = (context.sql(f"{end}($x) AS _{end}_{place}", x=syntax.copy(expression)) for end in BARS)
            select["select_list"] += ends
    return places
