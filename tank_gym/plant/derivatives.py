"""Forward-mode automatic differentiation, so that no flow law needs its derivatives written out."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from tank_gym.plant.links import Quantity, signed_root


def _larger(x: Quantity, y: Quantity) -> tuple[Quantity, Quantity]:
    return np.where(x >= y, 1.0, 0.0), np.where(x >= y, 0.0, 1.0)


# The partial derivatives of each operation, by its operands.
_PARTIALS: dict[np.ufunc, Callable[..., tuple[Quantity, ...]]] = {
    np.add: lambda x, y: (1.0, 1.0),
    np.subtract: lambda x, y: (1.0, -1.0),
    np.multiply: lambda x, y: (y, x),
    np.divide: lambda x, y: (1 / y, -x / (y * y)),
    np.negative: lambda x: (-1.0,),
    np.absolute: lambda x: (np.copysign(1.0, x),),
    np.power: lambda x, exponent: (exponent * x ** (exponent - 1),),  # the exponent must be a constant
    np.exp: lambda x: (np.exp(x),),
    np.fmax: _larger,
    np.fmin: lambda x, y: _larger(y, x),
}


class Dual(NDArrayOperatorsMixin):
    """A value with its slopes, by the name of each unknown. Both may be arrays or traced values."""

    def __init__(self, value: Quantity, slopes: Mapping[Any, Quantity]) -> None:
        self.value, self.slopes = value, slopes

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, out: Any = None) -> "Dual":
        if ufunc not in _PARTIALS:
            supported = ", ".join(operation.__name__ for operation in _PARTIALS)
            raise TypeError(
                f"a flow law cannot use np.{ufunc.__name__}. Write it with the law it is given, or {supported}."
            )
        values = [operand.value if isinstance(operand, Dual) else operand for operand in operands]
        slopes: dict[Any, Quantity] = {}
        for operand, partial in zip(operands, _PARTIALS[ufunc](*values), strict=False):
            if isinstance(operand, Dual):
                for unknown, slope in operand.slopes.items():
                    slopes[unknown] = slopes[unknown] + partial * slope if unknown in slopes else partial * slope
        return Dual(ufunc(*values), slopes)

    def through(self, value: Quantity, slope: Quantity) -> "Dual":
        """A function of this, given that function's value and slope here."""
        return Dual(value, {unknown: slope * own for unknown, own in self.slopes.items()})


def root_with_bounded_slope(head: Dual, least_head: Quantity) -> Dual:
    """The signed square root, whose slope at a smaller head is that at `least_head`."""
    return head.through(signed_root(head.value), 0.5 / np.sqrt(np.maximum(abs(head.value), least_head)))
