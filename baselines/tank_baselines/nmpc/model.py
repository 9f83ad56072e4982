"""The nominal plant as CasADi expressions, with the disturbances that the estimator tracks."""

from typing import Any

import numpy as np

from tank_gym import Plant
from tank_gym.arrays import Array
from tank_gym.errors import require
from tank_gym.plant import SymbolicNetwork

# Square roots are rounded off below these heads (cm), where their slope has no bound.
_ORIFICE_ROUNDING = 0.02
_COUPLING_ROUNDING = 0.05


class Model:
    """The state holds the levels, each pump's lag, and two Padé states for each delay.

    The disturbances are an inflow into each measured tank (cm/s) and the error of each pump's gain (a share). Inputs
    are the pumps' settings beyond their dead zones, as shares of their ranges.
    """

    def __init__(self, plant: Plant) -> None:
        self.ca = ca = require("casadi", "nmpc")
        self.plant, network = plant, plant.network
        self.span = plant.pump_max - plant.pump_min
        self.lagging, self.delayed = np.flatnonzero(network.lag), np.flatnonzero(network.delay)
        self.states = network.tanks + len(self.lagging) + 2 * len(self.delayed)
        self.disturbances = len(plant.measured) + network.pumps
        self.x, self.d = ca.SX.sym("x", self.states), ca.SX.sym("d", self.disturbances)
        self.u = ca.SX.sym("u", network.pumps)
        self.rates = self._rates()

    def _rates(self) -> Any:
        ca, network, x, sensors = self.ca, self.plant.network, self.x, len(self.plant.measured)
        equations = SymbolicNetwork(network)
        rates, drives = ca.SX.zeros(self.states), self.u * 1
        for state, pump in enumerate(self.lagging.tolist(), network.tanks):
            rates[state] = (self.u[pump] - x[state]) / network.lag[pump]
            drives[pump] = x[state]
        levels = x[: network.tanks].T
        falling = equations.level_drives(levels, equations.rounded_root(levels, _ORIFICE_ROUNDING), _COUPLING_ROUNDING)
        pumped = equations.pump_drives((network.gain * self.span * drives * (1 + self.d[sensors:])).T)
        entering = ca.densify(network.size * (falling + pumped).T)
        leaving = entering * 1
        first = network.tanks + len(self.lagging)
        for state, link in zip(range(first, self.states, 2), self.delayed.tolist(), strict=True):
            rates[state] = x[state + 1] / network.delay[link]
            rates[state + 1] = (12 * (entering[link] - x[state]) - 6 * x[state + 1]) / network.delay[link]
            leaving[link] -= x[state + 1]
        stray = equations.sparse(np.eye(network.tanks)[:, self.plant.measured]) @ self.d[:sensors]
        rates[: network.tanks] = equations.net_inflows(entering.T, leaving.T).T / network.area + stray
        return rates

    def resting_state(self, levels: Array, pumps: Array) -> Array:
        """The state of each lane with these levels, after the pumps have stood still for long."""
        network = self.plant.network
        pipes = np.zeros((len(levels), 2 * len(self.delayed)))
        pipes[:, ::2] = network.link_flows(levels, pumps)[:, self.delayed]
        return np.hstack([levels, self.inputs(pumps)[:, self.lagging], pipes])

    def inputs(self, pumps: Array) -> Array:
        return self.plant.network.pump_flows(pumps) / (self.plant.network.gain * self.span)

    def stepper(self, seconds: float, implicitness: float) -> Any:
        """(x, d, u) → the state `seconds` later and its slopes in x, d and u, by one linearly implicit step.

        An `implicitness` of ½ is of second order, and a larger one damps long steps.
        """
        ca = self.ca
        slopes = ca.jacobian(self.rates, self.x), ca.jacobian(self.rates, self.d), ca.jacobian(self.rates, self.u)
        identity = ca.SX.eye(self.states)
        reach = seconds * ca.solve(identity - implicitness * seconds * slopes[0], identity)
        by_x, by_d, by_u = (reach @ slope for slope in slopes)
        return ca.Function("step", [self.x, self.d, self.u], [self.x + reach @ self.rates, identity + by_x, by_d, by_u])


class Batched:
    """A CasADi function of vectors, called on arrays with a row for each lane."""

    def __init__(self, ca: Any, inputs: list[Any], outputs: list[Any], lanes: int) -> None:
        function = ca.Function("lane", inputs, [ca.densify(output.T) for output in outputs], {"cse": True})
        self.inputs = [np.zeros((lanes, symbol.numel())) for symbol in inputs]
        self.outputs = [np.zeros((lanes, *output.shape)) for output in outputs]
        self.mapped = function.map(lanes)
        self.buffer, self.evaluate = self.mapped.buffer()
        for number, array in enumerate(self.inputs):
            self.buffer.set_arg(number, array.ravel().data)
        for number, array in enumerate(self.outputs):
            self.buffer.set_res(number, array.ravel().data)

    def __call__(self, *arguments: Array) -> list[Array]:
        """The outputs as matrices, valid until the next call."""
        for array, argument in zip(self.inputs, arguments, strict=True):
            array[:] = argument
        self.evaluate()
        return self.outputs
