"""CasADi helpers: vectors with named parts, and sparse linear equations."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from tank_gym.arrays import Array

Expression = Any


class Symbols:
    """A vector of symbols, whose named parts are attributes."""

    def __init__(self, ca: Any, **sizes: int) -> None:
        self._ca, self.vector = ca, ca.SX.sym("vector", sum(sizes.values()))
        ends = np.cumsum(list(sizes.values())).tolist()
        self._places = {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}

    def __getattr__(self, name: str) -> Expression:
        if name not in vars(self).get("_places", ()):
            raise AttributeError(name)
        return self.vector[self._places[name], 0]

    def joined(self, **parts: Expression) -> Expression:
        """A vector with the same layout, from an expression for each part."""
        return self._ca.densify(self._ca.vertcat(*(self._ca.vec(parts[name]) for name in self._places)))

    def views(self, array: Array) -> SimpleNamespace:
        """The parts of an array whose last axis has this layout."""
        return SimpleNamespace(**{name: array[..., place] for name, place in self._places.items()})


def triangle(size: int) -> Array:
    """`[row, column]`: where a symmetric matrix has each entry, when only its upper triangle is stored."""
    places = np.zeros((size, size), np.int64)
    rows, columns = np.triu_indices(size)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return places


def to_triangle(matrix: Expression) -> Expression:
    rows, columns = np.triu_indices(matrix.shape[0])
    return matrix[(rows + columns * matrix.shape[0]).tolist()]


def from_triangle(ca: Any, entries: Expression, size: int) -> Expression:
    return ca.reshape(entries[triangle(size).ravel().tolist()], size, size)


class Factorised:
    """A sparse square matrix with a dominant diagonal, eliminated without pivoting so that its zeros cost nothing."""

    def __init__(self, ca: Any, matrix: Expression) -> None:
        self.ca, size = ca, matrix.shape[0]
        # In block triangular order, elimination fills in few zeros.
        self.order = order = list(matrix.sparsity().btf()[1])
        matrix = matrix[order, order]
        self.rows: list[dict[int, Expression]] = [{} for _ in range(size)]
        for row, column, entry in zip(*matrix.sparsity().get_triplet(), matrix.nonzeros(), strict=True):
            self.rows[row][column] = entry
        self.steps: list[tuple[int, int, Expression]] = []
        for pivot, pivot_row in enumerate(self.rows):
            pivot_row[pivot] = 1 / pivot_row[pivot]  # inverted, since it only ever divides
            for number in range(pivot + 1, size):
                row = self.rows[number]
                if pivot in row:
                    factor = row.pop(pivot) * pivot_row[pivot]
                    self.steps.append((number, pivot, factor))
                    for column in pivot_row.keys() - {pivot}:
                        row[column] = row.get(column, 0) - factor * pivot_row[column]

    def solve(self, right: Expression) -> Expression:
        """x, with a column for each column of matrix·x = right."""
        x = [right[row, :] for row in self.order]
        for number, pivot, factor in self.steps:
            x[number] = x[number] - factor * x[pivot]
        for number, row in reversed(list(enumerate(self.rows))):
            for column in sorted(row.keys() - {number}):
                x[number] = x[number] - row[column] * x[column]
            x[number] = x[number] * row[number]
        return self.ca.vertcat(*(x[place] for place in np.argsort(self.order)))
