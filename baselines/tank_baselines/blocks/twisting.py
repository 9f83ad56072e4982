"""The super-twisting algorithm, and its smooth variant."""

import numpy as np

from tank_gym.arrays import Array


def signed_power(x: Array, exponent: float) -> Array:
    return np.sign(x) * np.abs(x) ** exponent


class SuperTwisting:
    """-k1·|s|^½·sgn(s) - ∫k2·|s|^exponent·sgn(s) dt. An exponent of 0 is Levant's algorithm."""

    def __init__(self, k1: Array, k2: Array, dt: float, exponent: float = 0.0) -> None:
        self.k1, self.k2, self.dt, self.exponent = k1, k2, dt, exponent
        self.integral: Array | float = 0.0

    def output(self, s: Array) -> Array:
        return self.integral - self.k1 * signed_power(s, 0.5)

    def advance(self, s: Array, excess: Array | float = 0.0) -> None:
        """Integrate over one period, unless that would deepen the actuator's `excess` over its limit."""
        self.integral = integrate(self.integral, -self.dt * self.k2 * signed_power(s, self.exponent), excess)


def integrate(total: Array | float, increment: Array, excess: Array | float) -> Array:
    """Conditional integration: add the increment where it does not have the sign of the excess."""
    return total + increment * (increment * excess <= 0)
