"""Arrays, and how a batch lies in them."""

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


def dot(rows: Array, matrix: Array) -> Array:
    """`rows @ matrix`, keeping a batch's lanes next to each other in memory, as the simulator gives them.

    NumPy then loops over the lanes and not over two or four tanks, which is several times faster.
    """
    return (matrix.T @ rows.T).T if rows.ndim == 2 else rows @ matrix


def rounded(value: float, digits: int) -> float:
    """To so many significant digits."""
    return float(f"{value:.{digits}g}")
