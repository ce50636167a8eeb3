"""DuckDB's bound plan, which names each table that is scanned or written, after views, macros and triggers."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from duckdb import DuckDBPyConnection

from dpsql.errors import DPSQLError
from dpsql.guard import allowed
from dpsql.guard.refused import reached, tied, unsure
from dpsql.guard.scene import Scene
from dpsql.guard.writes import ledger_is_closed
from dpsql.sql.catalog import SIDE_LEDGER, STORE_SCHEMA, Relation, split_name
from dpsql.sql.quoting import fold, quote_text
from dpsql.sql.running import execute
from dpsql.sql.tokens import Statement

Node = dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """There is none for a statement that reads a CSV file, or for a PIVOT that has to look up its values."""

    nodes: list[Node]  # operators, expressions and all else; the root is first
    error_type: str = ""
    error: str = ""

    @property
    def runs_a_query(self) -> bool:
        return "children" in self.nodes[0] and self.nodes[0]["type"] != "LOGICAL_CREATE_INDEX"

    @property
    def scans(self) -> list[tuple[str, Node]]:
        """Each with its function's name."""
        return [(fold(node["qname"]["path"][-1]), node) for node in self.nodes if node.get("type") == "LOGICAL_GET"]


def bind(connection: DuckDBPyConnection, statement: Statement, optimize: bool = False) -> Plan:
    """Binding reads no row and no statistic. The optimizer does read statistics, and may fold them into the plan."""
    options = f"optimize := {optimize}, skip_null := true, skip_empty := true"
    sql = f"SELECT system.main.json_serialize_plan({quote_text(_bindable(statement))}, {options})"
    ((text,),) = execute(connection, Statement(sql, {})).fetchall()
    found = json.loads(text.replace('"value":NAN', '"value":NaN'))  # DuckDB's own spelling; in a text, " is escaped
    if found["error"]:
        return Plan([], found["error_type"], found["error_message"])
    return Plan(list(_nodes(found["plans"])))


def _bindable(statement: Statement) -> str:
    """With plain parameters spelt out, and without nextval: DuckDB shuts the database if it is run here."""
    edits = []
    for i, token in enumerate(statement.tokens[:-1]):
        after = statement.tokens[i + 1]
        if token.text == "$" and after.word in statement.parameters:
            value = statement.parameters[after.word]
            if isinstance(value, str) and "\0" not in value:
                edits.append((i, i + 2, quote_text(value)))
            elif value is None or isinstance(value, int | float):
                edits.append((i, i + 2, "NULL" if value is None else f"({value})"))
        elif token.word == "nextval" and after.text == "(":
            edits.append((i, i + 1, "length"))
    return statement.spliced(edits).sql


def _nodes(root: Any) -> Iterator[Node]:
    pending = [root]
    while pending:
        node = pending.pop()
        if isinstance(node, dict):
            yield node
            pending += node.values()
        elif isinstance(node, list):
            pending += node


def write_refusals(scene: Scene, plan: Plan) -> Iterator[DPSQLError]:
    for node in plan.nodes:
        if "table_info" in node:
            target = node["table_info"]
            path = target["qualified_name"]["path"]
            if {STORE_SCHEMA, SIDE_LEDGER} & set(map(fold, path[:-1])):
                yield ledger_is_closed()
            yield from map(reached, _protected(scene, path))
        elif node.get("info_type") == "ALTER_INFO" and not node.keys() & {"new_table_name", "new_view_name"}:
            yield from map(reached, _protected(scene, node["qualified_name"]["path"]))
        elif node.get("type") == "FOREIGN_KEY":
            yield from (tied(table, "this table") for table in _protected(scene, [node["table"]]))


def read_refusals(scene: Scene, plan: Plan) -> Iterator[DPSQLError]:
    for function, scan in plan.scans:
        if function == "seq_scan":
            yield from map(reached, _protected(scene, scan["function_data"]["qualified_name"]["path"]))
        elif function in allowed.TAKE_A_TABLE:
            name = split_name(scan["parameters"][0]["value"])[-1]
            yield from (reached(table, f"{function}()") for table in _protected(scene, [name]))
        elif function not in allowed.TABLE_FUNCTIONS and function not in allowed.COUNTING_COLUMNS:
            yield unsure(f"{function}()", scene.protected)
    for node in plan.nodes:
        if "qname" in node and (function := node["qname"]["path"][-1]) in allowed.PRYING:
            yield unsure(function, scene.protected)


def count_refusals(scene: Scene, plan: Plan, statement: Statement) -> Iterator[DPSQLError]:
    """Only for a plan that has no other refusal."""
    if counts := _row_counts(plan):
        # Built-in views ask for every column. The optimizer drops the unused, and by now has no protected scan to see.
        pruned = bind(scene.connection, statement, optimize=True)
        yield from (unsure(column, scene.protected) for column in (counts if pruned.error else _row_counts(pruned)))


def _row_counts(plan: Plan) -> list[str]:
    """The catalog's columns that count rows, and that the plan uses."""
    parents = {id(child): node for node in plan.nodes for child in node.get("children", ())}
    found = []
    for function, scan in plan.scans:
        scanned = [column.get("index", 0) for column in scan.get("column_indexes", ())]
        for i, column in enumerate(scan.get("names", ())):
            counts = i in scanned and column in allowed.COUNTING_COLUMNS.get(function, ())
            if counts and not _is_dropped(scanned.index(i), scan, parents):
                found.append(f"{function}.{column}")
    return found


def _is_dropped(position: int, operator: Node, parents: dict[int, Node]) -> bool:
    """Whether a column of an operator's output is certain to go no further."""
    parent = parents.get(id(operator))
    if parent is None or operator.get("table_filters") or operator.get("projection_ids"):
        return False
    own = _nodes([value for key, value in parent.items() if key != "children"])
    if any(node.get("type") == "BOUND_REF" and node.get("index", 0) == position for node in own):
        return False
    if parent["type"] == "LOGICAL_FILTER":
        kept = parent.get("projection_map") or range(position + 1)
        return position not in kept or _is_dropped(kept.index(position), parent, parents)
    return parent["type"] in ("LOGICAL_PROJECTION", "LOGICAL_AGGREGATE_AND_GROUP_BY")


def _protected(scene: Scene, path: Sequence[str]) -> list[Relation]:
    """Only a whole path is certain."""
    found = scene.catalog.resolve(path) if len(path) == 3 else scene.catalog.named(path[-1])
    return [table for table in found if table in scene.protected]
