"""Random bits from the operating system. Nothing is buffered, so forked workers share none."""

import os

import numpy as np
from numpy.typing import NDArray

_read = os.urandom  # tests put a seeded source here


def words(count: int) -> NDArray[np.uint16]:
    return np.frombuffer(_read(2 * count), dtype=np.uint16)


def bits(count: int) -> int:
    """A uniform integer below 2^count."""
    return int.from_bytes(_read((count + 7) // 8)) >> (-count % 8)
