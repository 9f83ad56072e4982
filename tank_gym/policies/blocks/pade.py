"""The first-order Padé model of a delay."""

import numpy as np

from tank_gym.arrays import Array


class Pade:
    """dx/dt = -(2/τ)·x + (4/τ)·signal, so that x - signal stands for the signal τ ago. τ may be 0."""

    def __init__(self, delays: Array, dt: float, past: Array) -> None:
        self.delays, self.state = delays, 2 * past
        self.response = -np.expm1(-2 * dt / np.maximum(delays, 1e-9 * dt))

    def advance(self, signal: Array) -> None:
        """Move on by one period, over which the signal was constant."""
        self.state = self.state + self.response * (2 * signal - self.state)

    def delayed(self, signal: Array) -> Array:
        return self.state - signal

    def in_transit(self) -> Array:
        """The integral of what has gone in and not yet come out."""
        return self.delays * self.state / 2
