"""The first-order Padé model of a delay."""

import numpy as np

from tank_gym.arrays import Array

_SHORTEST_DELAY = 1e-9  # in periods; it stands for a delay of 0, to avoid a division by zero


class Pade:
    """dx/dt = -(2/τ)·x + (4/τ)·signal, so that x - signal stands for the signal τ ago. τ may be 0."""

    def __init__(self, delays: Array, dt: float, past: Array) -> None:
        self.delays = delays
        self.state = 2 * past  # the steady state for a signal that has always been `past`
        self.response = -np.expm1(-2 * dt / np.maximum(delays, _SHORTEST_DELAY * dt))

    def advance(self, signal: Array) -> None:
        """Move on by one period, over which the signal was constant."""
        self.state = self.state + self.response * (2 * signal - self.state)

    def delayed(self, signal: Array) -> Array:
        """The approximation of the signal τ ago, given its present value."""
        return self.state - signal

    def in_transit(self) -> Array:
        """The integral of what has gone in and not yet come out."""
        return self.delays * self.state / 2
