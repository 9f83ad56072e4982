"""Saturation, and integration that does not wind up."""

import numpy as np

from tank_gym.arrays import Array


def saturate(values: Array, low: Array | float, high: Array | float) -> Array:
    """The same as `np.clip`, which is slower on the small arrays of a control step."""
    return np.minimum(np.maximum(values, low), high)


def integrate_conditionally(integral: Array | float, increment: Array, excess: Array | float) -> Array:
    """Add the increment, except where it has the sign of `excess`, the amount by which a command is past its limit."""
    is_allowed = increment * excess <= 0
    return integral + increment * is_allowed
