"""A whole table's joint histograms and model, as one NumPy archive in `dp_ties`."""

import io
from typing import Any

import numpy as np

from dpsql.histograms.error_tree import ErrorTree
from dpsql.histograms.joint import Joint, Model, Ties
from dpsql.store.tables import Tables


def write_ties(tables: Tables, release: int, ties: Ties) -> None:
    cells = ties.model.cells
    arrays: dict[str, Any] = {"eps": ties.eps, "rows": ties.model.rows, "joints": len(ties.joints)}
    arrays["model"] = cells.astype(np.min_scalar_type(int(cells.max(initial=0))))
    for number, joint in enumerate(ties.joints):
        own = {"columns": joint.columns, "counts": joint.counts, "levels": len(joint.error.parents)}
        for name, many in (
            ("groups", joint.groups),
            ("parents", joint.error.parents),
            ("spreads", joint.error.spreads),
        ):
            own |= {f"{name}{place}": array for place, array in enumerate(many)}
        arrays |= {f"{number}.{name}": array for name, array in own.items()}
    np.savez(archive := io.BytesIO(), **arrays)
    tables.insert("dp_ties", [release, archive.getvalue()])


def read_ties(tables: Tables, release: int) -> Ties:
    ((data,),) = tables.rows(f"SELECT archive FROM {tables.schema}.dp_ties WHERE release = ?", release)
    arrays, joints = np.load(io.BytesIO(data), allow_pickle=False), []
    for number in range(int(arrays["joints"])):
        columns, levels = arrays[f"{number}.columns"].tolist(), range(int(arrays[f"{number}.levels"]))
        groups = tuple(arrays[f"{number}.groups{place}"] for place in range(len(columns)))
        parents, spreads = ([arrays[f"{number}.{name}{level}"] for level in levels] for name in ("parents", "spreads"))
        joints.append(Joint(tuple(columns), groups, arrays[f"{number}.counts"], ErrorTree(parents, spreads)))
    return Ties(joints, Model(arrays["model"].astype(np.int32), float(arrays["rows"])), arrays["eps"].tolist())
