"""The linear model that the linear laws are designed on."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from tank_gym import Plant
from tank_gym.arrays import Array
from tank_gym.plant import link_slopes

# A coupling's tangent near level tanks is far steeper than the flow over any real swing, so the model takes its
# head as at least this share of the tanks' height.
_LEAST_COUPLING_HEAD = 0.025


class StateSpace(NamedTuple):
    """dx/dt = A·x + B·u. The levels come first in x, then the states of lags and delays."""

    A: Array
    B: Array

    @classmethod
    def of(cls, plant: Plant, levels: Array, assumed_lag: float = 0.0) -> "StateSpace":
        """About these levels, with each delay as its second-order Padé approximation.

        `assumed_lag` is added to the lag of every pump, in s.
        """
        network, tanks = plant.network, plant.network.tanks
        floor = np.where(network.is_two_way, _LEAST_COUPLING_HEAD * plant.heights.min(), 1e-2)
        by_level, by_pump = link_slopes(network, levels, floor)
        lags = network.lag + assumed_lag
        lagging, delayed = np.flatnonzero(lags), np.flatnonzero(network.delay)
        states = tanks + len(lagging) + 2 * len(delayed)
        # Each signal is a row of weights on (x, u).
        unit = np.eye(states + network.pumps)
        rates, drives = np.zeros((states, len(unit))), unit[states:].copy()
        for state, pump in enumerate(lagging, tanks):
            rates[state] = (drives[pump] - unit[state]) / lags[pump]
            drives[pump] = unit[state]
        entering = by_level @ unit[:tanks] + by_pump @ drives
        leaving = entering.copy()
        for state, link in zip(range(tanks + len(lagging), states, 2), delayed, strict=True):
            delay = network.delay[link]
            rates[state] = unit[state + 1] / delay
            rates[state + 1] = (12 * (entering[link] - unit[state]) - 6 * unit[state + 1]) / delay
            leaving[link] -= unit[state + 1]
        rates[:tanks] = (network.net_inflows(entering.T, leaving.T) / network.area).T
        return cls(rates[:, :states], rates[:, states:])

    def delayed(self, seconds: float) -> "StateSpace":
        """With a first-order Padé approximation of this delay before every input."""
        if not seconds:
            return self
        states, inputs = self.B.shape
        rate = 2 / seconds * np.eye(inputs)
        A = np.block([[self.A, 2 * self.B], [np.zeros((inputs, states)), -rate]])
        return StateSpace(A, np.vstack([-self.B, rate]))

    def response(self, frequencies: Array) -> Array:
        """`[frequency, state, input]`"""
        return np.linalg.solve(1j * frequencies[:, None, None] * np.eye(len(self.A)) - self.A, self.B)

    def held(self, seconds: float) -> tuple[Array, Array]:
        """The discrete model for inputs held over this time."""
        states, inputs = self.B.shape
        both = expm(np.block([[self.A, self.B], [np.zeros((inputs, states + inputs))]]) * seconds)
        return both[:states, :states], both[:states, states:]
