"""The inner loops of making rows. Import this only when one must run.

Indexes are unsigned, which spares numba's test for a negative one.
"""

import numpy as np
from numpy.typing import NDArray

from dpsql.methods.compiling import loosely_compiled
from dpsql.privacy.noise import Floats

Places = NDArray[np.uint32]
Singles = NDArray[np.float32]


@loosely_compiled
def tally(cells: Places, columns: Places, steps: Places, weights: Floats, counts: Floats) -> None:
    """Adds each row's weight at the sum of its cells' steps. There are three columns, each with a line of steps."""
    first, second, third = cells[columns[0]], cells[columns[1]], cells[columns[2]]
    for row in range(len(weights)):
        counts[steps[0, first[row]] + steps[1, second[row]] + steps[2, third[row]]] += weights[row]


@loosely_compiled
def rescale(chances: Singles, sizes: Singles, ratios: Singles, keys: Places, sums: Singles, next_keys: Places) -> None:
    """Multiplies each kind of row's chances by the ratios at its key, and adds its rows to the sums at its next key."""
    kinds, count = chances.shape
    for kind in range(kinds):
        key, next_key, total = keys[kind], next_keys[kind], np.float32(0)
        for cell in range(count):
            chances[kind, cell] = chances[kind, cell] * ratios[key, cell] + np.float32(1e-15)
            total += chances[kind, cell]
        scale, size = np.float32(1) / total, sizes[kind]
        for cell in range(count):
            chances[kind, cell] *= scale
            sums[next_key, cell] += chances[kind, cell] * size


@loosely_compiled
def draw_balanced(
    chances: Singles, kinds: Places, groups: Places, within: Singles, keys: Places, uniforms: Floats, strength: float
) -> NDArray[np.int32]:
    """A cell for each row in turn. It favours the cells that earlier rows with any of its keys had too few of."""
    count, rows = len(groups), len(kinds)
    owed = np.zeros((keys.max() + 1, count), np.float32)
    own, debts, drawn = np.empty(count, np.float32), np.empty(count, np.float32), np.empty(rows, np.int32)
    for row in range(rows):
        kind = kinds[row]
        for cell in range(count):
            own[cell], debts[cell] = chances[kind, groups[cell]] * within[cell] + np.float32(1e-20), 0
        for line in range(len(keys)):
            key = keys[line, row]
            for cell in range(count):
                debt = owed[key, cell] + own[cell]
                owed[key, cell] = debt
                debts[cell] += debt
        for cell in range(count):
            boost = min(max(np.float32(1) + np.float32(strength / 8) * debts[cell], np.float32(0.2)), np.float32(4))
            boost *= boost
            boost *= boost
            debts[cell] = own[cell] * boost * boost  # about exp(strength · debt)
        total = np.float32(0)
        for cell in range(count):
            total += debts[cell]
        mark, chosen = uniforms[row] * total, np.uint32(0)
        for cell in range(count):
            mark -= debts[cell]
            if mark <= 0:
                chosen = np.uint32(cell)
                break
        drawn[row] = chosen
        for line in range(len(keys)):
            owed[keys[line, row], chosen] -= 1
    return drawn
