"""A disturbance observer for first-order dynamics."""

import numpy as np

from tank_gym.arrays import Array


class DisturbanceObserver:
    """dx̂/dt = rate + d̂ + l1·(x - x̂) and dd̂/dt = l2·(x - x̂).

    The corrections are backward Euler steps, so any positive gains are stable at any period.
    """

    def __init__(self, first: Array, l1: Array, l2: Array, dt: float) -> None:
        self.state, self.disturbance = first, np.zeros_like(first)
        self.l2, self.dt, self.pull = l2, dt, dt * l1 + dt**2 * l2

    def update(self, rate: Array, measured: Array) -> None:
        """`rate` is what the model gives over the period that ended with this measurement."""
        predicted = self.state + self.dt * (rate + self.disturbance)
        residual = (measured - predicted) / (1 + self.pull)
        self.state = measured - residual
        self.disturbance = self.disturbance + self.dt * self.l2 * residual
