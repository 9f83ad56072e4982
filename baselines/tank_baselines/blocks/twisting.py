"""The super-twisting algorithm, and its smooth variant."""

import numpy as np

from tank_baselines.blocks.anti_windup import integrate_conditionally
from tank_gym.arrays import Array


def signed_power(x: Array, exponent: float) -> Array:
    """|x|^exponent·sgn(x)"""
    return np.sign(x) * np.abs(x) ** exponent


class SuperTwisting:
    """-k1·|s|^½·sgn(s) - ∫k2·|s|^exponent·sgn(s) dt. An exponent of 0 is Levant's algorithm."""

    def __init__(self, k1: Array, k2: Array, dt: float, exponent: float = 0.0) -> None:
        self.k1 = k1
        self.k2 = k2
        self.dt = dt
        self.exponent = exponent
        self.integral: Array | float = 0.0

    def output(self, s: Array) -> Array:
        return self.integral - self.k1 * signed_power(s, 0.5)

    def advance(self, s: Array, excess: Array | float = 0.0) -> None:
        """Integrate over one period, unless that would increase the command's `excess` over its limit."""
        increment = -self.dt * self.k2 * signed_power(s, self.exponent)
        self.integral = integrate_conditionally(self.integral, increment, excess)
