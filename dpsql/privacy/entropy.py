"""Random bits from the operating system. Nothing is buffered, so forked workers share none."""

import os

import numpy as np
from numpy.typing import NDArray

_read = os.urandom  # tests put a seeded source here


def words(count: int, bits: int) -> NDArray[np.unsignedinteger]:
    """Uniform integers of 8, 16, 32 or 64 bits."""
    return np.frombuffer(_read(count * bits // 8), dtype=f"u{bits // 8}")


def bits(count: int) -> int:
    """A uniform integer below 2^count."""
    return int.from_bytes(_read((count + 7) // 8)) >> (-count % 8)
