"""Releases in format 1: reading them as they are, and moving them to the present format.

A release had a row in `dp_published` and a table "bins:<its name>". It had one *part*, or with a second column one for
each key, one for all other values and one for NULL. Each part had its bins, and apart from them three tails.
"""

import json
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from dpsql.histograms.error_tree import ErrorTree
from dpsql.histograms.histogram import Histogram
from dpsql.privacy.noise import variance
from dpsql.sql.quoting import quote_name
from dpsql.store.records import Record, write_release
from dpsql.store.tables import Tables

_LISTED = """number, name, account, method, eps, published_at, retired, unit_column, max_rows, call, range_facts,
    column_name, axis, by_column, by_axis"""


def read_records(tables: Tables) -> list[Record]:
    rows = tables.rows(f"SELECT {_LISTED} FROM {tables.schema}.dp_published ORDER BY number ASC")
    return [_record(*row) for row in rows]


def _record(*row: Any) -> Record:
    number, name, account, method, eps, published_at, retired, unit, max_rows, call, facts, *columns = row
    column, axis, by_column, by_axis = columns
    frame = [[by_column, _axis(by_axis)]] if by_column else []
    return Record(
        number=number,
        name=name,
        account=account,
        kind="by" if by_column else "histogram",
        method=method,
        eps=eps,
        delta="0",
        covers=json.loads(facts)["covers"],
        published_at=published_at,
        retired=retired,
        call=_call(json.loads(call)),
        unit_column=unit,
        max_rows=max_rows,
        frames_json=json.dumps([[*frame, [column, _axis(axis)]]]),
    )


def _axis(text: str) -> dict[str, Any]:
    stored = json.loads(text)
    if "keys" in stored:
        return {"kind": "keys", "type": stored["type"], "keys": stored["keys"], "enum": stored["enum"]}
    return {"kind": "even", **stored}


def _call(old: dict[str, Any]) -> str:
    """As publishing/request.py spells it, so that the same call is still free."""
    bins = _axis(old["bins"]) if isinstance(old["bins"], str) else old["bins"]
    columns = [[old["column"], old["type"], bins]]
    if old["by"]:
        by = _axis(old["by"][1])
        columns.insert(0, [old["by"][0], by["type"], by])
    rest = {name: old[name] for name in ("eps", "name", "method", "workload")}
    return json.dumps({"kind": "by" if old["by"] else "histogram", "columns": columns, "delta": "0", **rest})


def read_histogram(tables: Tables, record: Record, place: int) -> Histogram:
    frame, published = record.frames[place], f"{tables.schema}.dp_published WHERE number = {record.number}"
    ((tails, bins_eps),) = tables.rows(f"SELECT tails, bins_eps FROM {published}")
    table = f"{tables.schema}.{quote_name(f'bins:{record.name}')}"
    found = tables.run(f"SELECT _dp_count, _dp_detail FROM {table} ORDER BY _dp_part ASC, _dp_bin ASC").fetchnumpy()
    axis, parts = frame.axes[-1], list(range(len(tails)))
    if record.kind == "by" and not frame.axes[0].tails:  # a boolean is nothing but its keys
        del parts[-2]
    bins, details = (np.asarray(found[name]).reshape(len(tails), -1)[parts] for name in ("_dp_count", "_dp_detail"))
    beyond = {cell: int(cell >= axis.lead) for cell in axis.tails} | {axis.null: 2}  # below, above, NULL
    counts = np.empty((len(parts), axis.cells))
    counts[:, axis.layout.inside] = bins
    counts[:, list(beyond)] = np.array(tails)[parts][:, list(beyond.values())]
    cells = np.arange(counts.size).reshape(counts.shape)
    noise = variance(Fraction(Decimal(bins_eps)) / (record.max_rows or 1))
    blocks = [
        (cells[:, axis.layout.inside], ErrorTree.of_details(details)),
        (cells[:, list(beyond)], ErrorTree.independent(np.full((len(parts), len(beyond)), noise))),
    ]
    return Histogram(frame, counts.reshape(frame.shape), ErrorTree.joined(counts.size, blocks))


def migrate(tables: Tables, keep_tables: bool) -> None:
    """Within a transaction that has made the new tables. An export keeps the old ones, which its macros read."""
    for record in read_records(tables):
        write_release(tables, record, [read_histogram(tables, record, 0)])
        if not keep_tables:
            tables.run(f"DROP TABLE {tables.schema}.{quote_name(f'bins:{record.name}')}")
    if not keep_tables:
        tables.run(f"DROP TABLE {tables.schema}.dp_published")
