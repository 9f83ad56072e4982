"""A disturbance observer for first-order dynamics."""

import numpy as np

from tank_gym.arrays import Array


class DisturbanceObserver:
    """dx̂/dt = rate + d̂ + l1·(x - x̂) and dd̂/dt = l2·(x - x̂), where `state` is x̂ and `disturbance` is d̂.

    The corrections are backward Euler steps, so any positive gains are stable at any period.
    """

    def __init__(self, initial_state: Array, l1: Array, l2: Array, dt: float) -> None:
        self.state = initial_state
        self.disturbance = np.zeros_like(initial_state)
        self.l2 = l2
        self.dt = dt
        self.correction_gain = dt * l1 + dt**2 * l2

    def update(self, rate: Array, measured: Array) -> None:
        """`rate` is what the model gives over the period that ended with this measurement."""
        predicted = self.state + self.dt * (rate + self.disturbance)
        residual = (measured - predicted) / (1 + self.correction_gain)  # x - x̂ after the correction
        self.state = measured - residual
        self.disturbance = self.disturbance + self.dt * self.l2 * residual
