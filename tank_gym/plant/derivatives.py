"""Forward-mode automatic differentiation, so that no flow law needs its derivatives written out."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from tank_gym.plant.links import Quantity, signed_root


def _partials_of_max(x: Quantity, y: Quantity) -> tuple[Quantity, Quantity]:
    return np.where(x >= y, 1.0, 0.0), np.where(x >= y, 0.0, 1.0)


# The partial derivatives of each operation with respect to its operands.
_PARTIALS: dict[np.ufunc, Callable[..., tuple[Quantity, ...]]] = {
    np.add: lambda x, y: (1.0, 1.0),
    np.subtract: lambda x, y: (1.0, -1.0),
    np.multiply: lambda x, y: (y, x),
    np.divide: lambda x, y: (1 / y, -x / (y * y)),
    np.negative: lambda x: (-1.0,),
    np.absolute: lambda x: (np.copysign(1.0, x),),
    np.power: lambda x, exponent: (exponent * x ** (exponent - 1),),  # the exponent must be a constant
    np.exp: lambda x: (np.exp(x),),
    np.fmax: _partials_of_max,
    np.fmin: lambda x, y: _partials_of_max(y, x),
}


class Dual(NDArrayOperatorsMixin):
    """A dual number: a value and its derivatives. Both may be arrays or traced values.

    `slopes` maps the name of each unknown to the derivative with respect to it. A missing name means 0.
    """

    def __init__(self, value: Quantity, slopes: Mapping[Any, Quantity]) -> None:
        self.value = value
        self.slopes = slopes

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, out: Any = None) -> "Dual":
        if ufunc not in _PARTIALS:
            supported = ", ".join(operation.__name__ for operation in _PARTIALS)
            raise TypeError(
                f"a flow law cannot use np.{ufunc.__name__}. Write it with the law it is given, or {supported}."
            )
        values = [operand.value if isinstance(operand, Dual) else operand for operand in operands]
        slopes: dict[Any, Quantity] = {}
        for operand, partial in zip(operands, _PARTIALS[ufunc](*values), strict=False):
            if not isinstance(operand, Dual):
                continue
            for unknown, slope in operand.slopes.items():
                term = partial * slope
                slopes[unknown] = slopes[unknown] + term if unknown in slopes else term
        return Dual(ufunc(*values), slopes)

    def chain(self, value: Quantity, slope: Quantity) -> "Dual":
        """Apply a function f by the chain rule, given `value` = f(self.value) and `slope` = f'(self.value)."""
        return Dual(value, {unknown: slope * inner_slope for unknown, inner_slope in self.slopes.items()})


def root_with_bounded_slope(head: Dual, min_head: Quantity) -> Dual:
    """The signed square root. For a head below `min_head`, it takes the slope that it has at `min_head`."""
    slope = 0.5 / np.sqrt(np.maximum(abs(head.value), min_head))
    return head.chain(signed_root(head.value), slope)
