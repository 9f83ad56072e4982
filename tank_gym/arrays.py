"""The array type, and small numerical helpers."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


def dot(rows: Array, matrix: Array) -> Array:
    """`rows @ matrix`, in the memory order that the simulator uses for a batch.

    Each row belongs to a lane, which is one episode of the batch. The result keeps the lanes next to each other in
    memory. NumPy's inner loop then runs over the lanes and not over two or four tanks, which is several times faster.
    """
    if rows.ndim == 2:
        return (matrix.T @ rows.T).T
    return rows @ matrix


def rounded(value: float, digits: int) -> float:
    """Round a value to a number of significant digits."""
    return float(f"{value:.{digits}g}")
