"""A plant linearised about a steady state."""

import functools
from dataclasses import dataclass

import numpy as np

from tank_gym.arrays import Array
from tank_gym.plant.derivatives import Dual, root_with_bounded_slope
from tank_gym.plant.links import torricelli
from tank_gym.plant.network import Network

# The slope of a square root is unbounded at zero, so a smaller head counts as this one (cm).
_LEAST_HEAD = 1e-3


@dataclass(frozen=True)
class LinearModel:
    """dx/dt = A·x + B·u and y = C·x, as deviations from `levels` (cm) and `pumps` (their units).

    y holds the controlled levels. Transport delays, pump lags and rate limits are left out.
    """

    A: Array
    B: Array
    C: Array
    levels: Array
    pumps: Array

    def dc_gain(self) -> Array:
        """The steady change in each controlled level (rows) for a unit change in each pump (columns)."""
        return -self.C @ np.linalg.solve(self.A, self.B)

    def relative_gain(self) -> Array:
        """Bristol's relative gain array, laid out like `dc_gain`."""
        gain = self.dc_gain()
        return gain * np.linalg.pinv(gain).T

    def zeros(self) -> Array:
        """The transmission zeros, in 1/s, sorted."""
        from scipy.linalg import eigvals

        outputs, inputs = len(self.C), self.B.shape[1]

        def square_zeros(B: Array) -> Array:
            system = np.block([[self.A, B], [self.C, np.zeros((outputs, outputs))]])
            values = eigvals(system, np.diag([1.0] * len(self.A) + [0.0] * outputs))
            return values[np.abs(values) < 1e6 * np.abs(self.A).max()]

        # With spare pumps, the zeros are those that any two mixes of the pumps have in common.
        mixes = np.random.default_rng(0).normal(size=(2, inputs, outputs))
        first, second = (square_zeros(self.B @ mix) for mix in mixes)
        shared = [zero for zero in first if np.isclose(zero, second, rtol=1e-5, atol=1e-10).any()]
        return np.real_if_close(np.sort_complex(np.array(shared, complex)), tol=1e-9)


def link_slopes(network: Network, levels: Array, least_head: Array | float = _LEAST_HEAD) -> tuple[Array, Array]:
    """The derivatives of each link's flow (rows) by the levels, and by the pump settings."""
    law = functools.partial(torricelli, root=lambda head: root_with_bounded_slope(head, least_head))
    sources = Dual(network.leaves @ levels, {"source": 1.0})
    targets = Dual(network.enters @ levels, {"target": 1.0})
    slopes = network.flows_between(sources, targets, law).slopes
    by_level = network.leaves.T * slopes.get("source", 0) + network.enters.T * slopes.get("target", 0)
    return by_level.T, network.size[:, None] * network.pumped_by * network.gain


def linearize(network: Network, controlled: Array, levels: Array, pumps: Array) -> LinearModel:
    A, B = (network.net_inflows(slopes.T).T / network.area[:, None] for slopes in link_slopes(network, levels))
    return LinearModel(A, B, np.eye(network.tanks)[controlled], levels, pumps)
