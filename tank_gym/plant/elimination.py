"""Gauss-Jordan elimination as traced code. Each lane solves its own linear system, with its own pivots."""

import itertools

import numpy as np

from tank_gym.compiling.tracing import Memory, Pack, Variable, counting

_MIN_PIVOT = 1e-14  # a system with a smaller pivot counts as singular


def solve_in_place(system: Memory, n: int) -> Pack:
    """Solve an augmented matrix of `n` rows and `n + 1` columns, and leave the solution in its last column.

    Returns the lanes whose system is not singular.
    """
    zero = np.zeros_like(system[0][0])
    is_solvable = Variable(zero == 0)  # true in every lane
    for k in counting(n):
        pivot_row, pivot = _find_pivot(system, n, k, zero)
        is_solvable.value &= abs(pivot) > _MIN_PIVOT
        _swap_rows(system, n, k, pivot_row)
        _eliminate_column(system, n, k, pivot)
    return is_solvable.value


def _find_pivot(system: Memory, n: int, k: Pack, zero: Pack) -> tuple[Pack, Pack]:
    """The row and the value of the largest entry in column k, from row k down."""
    pivot_row = Variable(zero + k)
    pivot = Variable(system[k][k])
    for row in counting(n, start=k + 1):
        is_larger = abs(system[row][k]) > abs(pivot.value)
        pivot_row.value = np.where(is_larger, zero + row, pivot_row.value)
        pivot.value = np.where(is_larger, system[row][k], pivot.value)
    return pivot_row.value, pivot.value


def _swap_rows(system: Memory, n: int, k: Pack, pivot_row: Pack) -> None:
    """Swap row k with the pivot's row. That differs by lane, so each row is swapped in the lanes that chose it."""
    for row in counting(n, start=k + 1):
        is_chosen = pivot_row == row
        for column in counting(n + 1, start=k):
            entry = system[k][column]
            system[k].put(column, is_chosen, system[row][column])
            system[row].put(column, is_chosen, entry)


def _eliminate_column(system: Memory, n: int, k: Pack, pivot: Pack) -> None:
    """Normalise row k, and subtract it from every other row. This skips columns up to k, which are not read again."""
    row_k = system[k]
    scale = 1 / pivot
    for column in counting(n + 1, start=k + 1):
        row_k[column] *= scale
    for row in itertools.chain(counting(k), counting(n, start=k + 1)):
        other = system[row]
        factor = other[k]
        for column in counting(n + 1, start=k + 1):
            other[column] = np.where(factor == 0, other[column], other[column] - factor * row_k[column])
