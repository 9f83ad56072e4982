"""The nominal plant as CasADi expressions, with the disturbances that the estimator tracks."""

from collections.abc import Callable

import numpy as np

from tank_baselines.nmpc.symbols import Expression, Factorised
from tank_gym import Plant
from tank_gym.arrays import Array
from tank_gym.errors import require
from tank_gym.plant import SymbolicNetwork

# Square roots are rounded off below these heads (cm), where their slope has no bound.
_ORIFICE_ROUNDING = 0.02
_COUPLING_ROUNDING = 0.05


class Model:
    """The state holds the levels, each pump's lag and assumed delay, and two Padé states for each pipe's delay.

    The disturbances are an inflow into each measured tank (cm/s) and the error of each pump's gain (a share). Inputs
    are the pumps' settings beyond their dead zones, as shares of their ranges. The symbol `assumed` holds a lag and
    a delay on every pump. Each counts only if the model `assumes` it, since it needs states of its own.
    """

    def __init__(self, plant: Plant, assumes_lag: bool, assumes_delay: bool) -> None:
        self.ca = ca = require("casadi", "nmpc")
        self.plant, network = plant, plant.network
        self.span = plant.pump_max - plant.pump_min
        self.lagging, self.delayed = np.flatnonzero(network.lag + assumes_lag), np.flatnonzero(network.delay)
        self.waiting = np.arange(network.pumps if assumes_delay else 0)
        self.states = network.tanks + len(self.lagging) + len(self.waiting) + 2 * len(self.delayed)
        self.disturbances = len(plant.measured) + network.pumps
        self.x, self.d = ca.SX.sym("x", self.states), ca.SX.sym("d", self.disturbances)
        self.u, self.assumed = ca.SX.sym("u", network.pumps), ca.SX.sym("assumed", 2)
        self.rates = self._rates()

    def _rates(self) -> Expression:
        ca, network, x, sensors = self.ca, self.plant.network, self.x, len(self.plant.measured)
        equations = SymbolicNetwork(network)
        rates, drives = ca.SX.zeros(self.states), self.u * 1
        lag, delay = ca.vertsplit(self.assumed)
        for state, pump in enumerate(self.waiting.tolist(), network.tanks + len(self.lagging)):
            rates[state] = (drives[pump] - x[state]) * (2 / delay)
            drives[pump] = 2 * x[state] - drives[pump]
        for state, pump in enumerate(self.lagging.tolist(), network.tanks):
            rates[state] = (drives[pump] - x[state]) * (1 / (network.lag[pump] + lag))
            drives[pump] = x[state]
        levels = x[: network.tanks].T
        falling = equations.level_drives(levels, equations.rounded_root(levels, _ORIFICE_ROUNDING), _COUPLING_ROUNDING)
        pumped = equations.pump_drives((network.gain * self.span * drives * (1 + self.d[sensors:])).T)
        entering = ca.densify(network.size * (falling + pumped).T)
        leaving = entering * 1
        first = network.tanks + len(self.lagging) + len(self.waiting)
        for state, link in zip(range(first, self.states, 2), self.delayed.tolist(), strict=True):
            rates[state] = x[state + 1] * (1 / network.delay[link])
            rates[state + 1] = (12 * (entering[link] - x[state]) - 6 * x[state + 1]) * (1 / network.delay[link])
            leaving[link] -= x[state + 1]
        stray = equations.sparse(np.eye(network.tanks)[:, self.plant.measured]) @ self.d[:sensors]
        rates[: network.tanks] = equations.net_inflows(entering.T, leaving.T).T / network.area + stray
        return rates

    def resting_state(self, levels: Array, pumps: Array) -> Array:
        """The state of each lane with these levels, after the pumps have stood still for long."""
        network = self.plant.network
        pipes = np.zeros((len(levels), 2 * len(self.delayed)))
        pipes[:, ::2] = network.link_flows(levels, pumps)[:, self.delayed]
        return np.hstack([levels, self.inputs(pumps)[:, [*self.lagging, *self.waiting]], pipes])

    def inputs(self, pumps: Array) -> Array:
        return self.plant.network.pump_flows(pumps) / (self.plant.network.gain * self.span)

    def step(
        self,
        x: Expression,
        d: Expression,
        u: Expression,
        assumed: Expression,
        seconds: Expression,
        implicitness: Expression,
    ) -> tuple[Expression, Callable[..., Expression]]:
        """The state `seconds` later, by one linearly implicit step, and a function for that state's derivatives.

        That function takes the derivatives of `x`, and optionally of `d` and `u`, with a column for each direction.
        An `implicitness` of ½ is of second order, and a larger one damps long steps.
        """
        ca = self.ca
        slopes = [ca.jacobian(self.rates, symbol) for symbol in (self.x, self.d, self.u)]
        linearised = ca.Function("linearised", [self.x, self.d, self.u, self.assumed], [self.rates, *slopes])
        rates, by_x, by_d, by_u = (seconds * part for part in linearised(x, d, u, assumed))
        implicit = Factorised(ca, ca.SX.eye(self.states) - implicitness * by_x)

        def derivatives(of_x: Expression, of_d: Expression = None, of_u: Expression = None) -> Expression:
            change = by_x @ of_x
            if of_d is not None:
                change += by_d @ of_d
            if of_u is not None:
                change += by_u @ of_u
            return of_x + implicit.solve(change)

        return x + implicit.solve(rates), derivatives
