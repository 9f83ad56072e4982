"""Sparse linear equations in CasADi expressions."""

from typing import Any

import numpy as np

from tank_baselines.nmpc.symbols import Expression


class SparseLU:
    """The LU factors of a sparse square matrix, in which a zero costs no operation.

    The elimination does not pivot, so the matrix needs a dominant diagonal.
    """

    def __init__(self, ca: Any, matrix: Expression) -> None:
        self.ca = ca
        size = matrix.shape[0]
        # In block triangular order, elimination fills in few zeros.
        self.order = list(matrix.sparsity().btf()[1])
        matrix = matrix[self.order, self.order]

        # Each row maps a column to its entry. After the elimination the rows are U, with the diagonal inverted.
        self.rows: list[dict[int, Expression]] = [{} for _ in range(size)]
        row_numbers, column_numbers = matrix.sparsity().get_triplet()
        for number, column, entry in zip(row_numbers, column_numbers, matrix.nonzeros(), strict=True):
            self.rows[number][column] = entry

        # L, as the steps of the elimination: from row `number`, take `factor` times row `pivot`.
        self.eliminations: list[tuple[int, int, Expression]] = []
        for pivot, pivot_row in enumerate(self.rows):
            pivot_row[pivot] = 1 / pivot_row[pivot]  # it is only used as a divisor
            for number in range(pivot + 1, size):
                row = self.rows[number]
                if pivot in row:
                    factor = row.pop(pivot) * pivot_row[pivot]
                    self.eliminations.append((number, pivot, factor))
                    for column in pivot_row.keys() - {pivot}:
                        row[column] = row.get(column, 0) - factor * pivot_row[column]

    def solve(self, right_side: Expression) -> Expression:
        """x in matrix·x = right_side, which may have several columns."""
        x = [right_side[number, :] for number in self.order]
        for number, pivot, factor in self.eliminations:
            x[number] = x[number] - factor * x[pivot]
        for number in reversed(range(len(self.rows))):
            row = self.rows[number]
            for column in sorted(row.keys() - {number}):
                x[number] = x[number] - row[column] * x[column]
            x[number] = x[number] * row[number]
        in_original_order = [x[number] for number in np.argsort(self.order)]
        return self.ca.vertcat(*in_original_order)
