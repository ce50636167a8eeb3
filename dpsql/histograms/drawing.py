"""Made-up rows from a model."""

import numpy as np
from numpy.typing import NDArray

from dpsql.histograms.joint import Model


def draw(model: Model, rows: int) -> NDArray[np.int32]:
    """The model's first rows, and beyond its last the first again.

    They are stored in an order in which any first few follow the histograms more closely than a random sample would.
    """
    return model.cells.take(np.arange(rows) % len(model.cells), axis=0)
