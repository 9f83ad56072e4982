"""CasADi helpers: vectors with named parts, and symmetric matrices stored as vectors.

`ca` is the module `casadi`. It is passed around and not imported, since it is an optional dependency.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

from tank_gym.arrays import Array

Expression = Any  # a casadi.SX


class Symbols:
    """A `vector` of symbols with named parts. `Symbols(ca, x=4, u=2)` has the attributes `x` and `u`."""

    def __init__(self, ca: Any, **sizes: int) -> None:
        self._ca = ca
        self.vector = ca.SX.sym("vector", sum(sizes.values()))
        self._slices = {}
        start = 0
        for name, size in sizes.items():
            self._slices[name] = slice(start, start + size)
            start += size

    def __getattr__(self, name: str) -> Expression:
        slices = vars(self).get("_slices", {})  # `self._slices` would call this method again while it is not yet set
        if name not in slices:
            raise AttributeError(name)
        return self.vector[slices[name], 0]

    def joined(self, **parts: Expression) -> Expression:
        """A vector with the same layout, from an expression for each part."""
        columns = [self._ca.vec(parts[name]) for name in self._slices]
        return self._ca.densify(self._ca.vertcat(*columns))

    def views(self, array: Array) -> SimpleNamespace:
        """The parts of an array whose last axis has this layout. Writing to them changes the array."""
        return SimpleNamespace(**{name: array[..., part] for name, part in self._slices.items()})


def triangle_size(size: int) -> int:
    """The number of entries in the upper triangle of a square matrix."""
    return size * (size + 1) // 2


def triangle_indices(size: int) -> Array:
    """`[row, column]`: the index of each entry of a symmetric matrix, when only its upper triangle is stored."""
    indices = np.zeros((size, size), np.int64)
    rows, columns = np.triu_indices(size)
    indices[rows, columns] = np.arange(len(rows))
    indices[columns, rows] = np.arange(len(rows))
    return indices


def to_triangle(matrix: Expression) -> Expression:
    """The upper triangle, as a vector."""
    size = matrix.shape[0]
    rows, columns = np.triu_indices(size)
    return matrix[(rows + columns * size).tolist()]  # CasADi numbers the entries column by column


def from_triangle(ca: Any, entries: Expression, size: int) -> Expression:
    """The symmetric matrix with this upper triangle."""
    return ca.reshape(entries[triangle_indices(size).ravel().tolist()], size, size)
