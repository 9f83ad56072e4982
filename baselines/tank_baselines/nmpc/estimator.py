"""An extended Kalman filter for the state and the disturbances."""

from collections.abc import Mapping

import numpy as np

from tank_baselines.blocks.assumptions import disturbance_sizes
from tank_baselines.nmpc.model import Model
from tank_baselines.nmpc.symbols import Expression, Symbols, from_triangle, to_triangle, triangle
from tank_gym import Plant
from tank_gym.arrays import Array
from tank_gym.compiling import Recurrence

_GAIN_ERRORS = (-0.9, 2)  # a pump that had lost all its gain could never be seen to recover
# The variances grow with a high power of the recent innovation over its threshold, so that a step is soon found.
_INNOVATION_MEMORY = 0.3
_MOST_ALARM = 2.2


def sensor_noise(plant: Plant) -> Array:
    """Each sensor's standard deviation in cm, and at least a thousandth of its tank's height."""
    sensors = [plant.spec.sensors[name] for name in plant.measured_names]
    variance = [sum(c.weight * c.std**2 for c in s.noise) + (s.resolution / s.gain) ** 2 / 12 for s in sensors]
    return np.maximum(np.sqrt(variance), 1e-3 * plant.heights[plant.measured])


class Estimator:
    """Disturbances are random walks, and each inflow has a trend too. A large innovation lets them jump.

    The estimate holds the model's state, its disturbances, the inflows' trends, and the parts that swing back.
    """

    def __init__(self, model: Model, dt: float, measured: Array, pumps: Array, gains: Mapping[str, Array]) -> None:
        plant, ca = model.plant, model.ca
        lanes, sensors = measured.shape
        self.model, self.noise = model, sensor_noise(plant)
        self.size = size = model.states + model.disturbances + 2 * sensors
        state = Symbols(ca, estimate=size, covariance=size * (size + 1) // 2, innovation=sensors)
        constants = Symbols(ca, assumed=2, decay=1, frequency=1, threshold=1, variance=size)
        inputs = Symbols(ca, levels=sensors, pumps=pumps.shape[1])
        after = state.joined(**self._filtered(state, constants, inputs, dt))
        function = ca.Function("filter", [state.vector, constants.vector, inputs.vector], [after, ca.SX(0, 1)])
        self.recurrence = Recurrence(function, lanes)
        self.state, self.inputs = state.views(self.recurrence.state), inputs.views(self.recurrence.inputs[:, 0])

        given = constants.views(self.recurrence.constants)
        given.assumed[:, :1], given.assumed[:, 1:] = gains["assumed_lag"], gains["assumed_delay"]
        given.frequency[:] = gains["inflow_frequency"]
        given.threshold[:] = gains["jump_threshold"]
        given.decay[:] = np.exp(-dt / gains["trend_time"])
        drift, spread = self._drift_and_spread(gains, lanes)
        given.variance[:] = drift**2 * dt / plant.spec.dt

        levels = np.clip(plant.equilibrium(pumps).levels, 0, plant.heights)
        levels[:, plant.measured] = measured
        self.recurrence.state[:] = 0
        self.state.estimate[:, : model.states] = model.resting_state(levels, pumps)
        self.state.covariance[:, np.diagonal(triangle(size))] = spread**2

    def _drift_and_spread(self, gains: Mapping[str, Array], lanes: int) -> tuple[Array, Array]:
        """The standard deviation of each entry's change in a default period, and of its first error."""
        plant, network = self.model.plant, self.model.plant.network
        inflows, pump_gains, trends, _ = np.split(np.arange(self.size), self._ends())[1:]
        # The size of a disturbance that matters: a tank's own through-flow, and a pump's whole gain.
        through = (network.through_flows(*plant.equilibrium()) / network.area)[plant.measured]
        sizes = through * disturbance_sizes(plant, gains["uncontrolled_noise"])
        drift, spread = np.zeros((lanes, self.size)), np.zeros(self.size)
        drift[:, : network.tanks] = gains["level_noise"] * self.noise.mean()
        drift[:, inflows] = gains["drift"] * sizes
        drift[:, pump_gains] = gains["drift"]
        drift[:, trends] = gains["trend"] * sizes / plant.spec.dt
        spread[: network.tanks] = 0.1 * plant.heights
        spread[plant.measured] = self.noise
        spread[inflows], spread[pump_gains] = 0.05 * through, 0.05
        return drift, spread

    def _ends(self) -> list[int]:
        """Where the state, the inflows, the pumps' gains and the trends end in the estimate."""
        sensors = len(self.noise)
        return np.cumsum([self.model.states, sensors, self.model.disturbances - sensors, sensors]).tolist()

    def _filtered(self, state: Symbols, constants: Symbols, inputs: Symbols, dt: float) -> dict[str, Expression]:
        """One period: predict, then correct."""
        model, ca, measured = self.model, self.model.ca, self.model.plant.measured.tolist()
        cuts = [0, *self._ends(), self.size]
        x, inflows, pump_gains, *_ = ca.vertsplit(state.estimate, cuts)
        x, derivatives = model.step(x, ca.vertcat(inflows, pump_gains), inputs.pumps, constants.assumed, dt, 0.5)

        def disturbances_after(columns: Expression) -> Expression:
            _, inflows, pump_gains, trends, swings = ca.vertsplit(columns, cuts)
            swings = swings + dt * constants.frequency * trends
            new_trends = constants.decay * trends - dt * constants.frequency * swings
            return ca.vertcat(inflows + dt * trends, pump_gains, new_trends, swings)

        def transition(columns: Expression) -> Expression:
            of_x = derivatives(columns[: model.states, :], of_d=columns[model.states : cuts[3], :])
            return ca.vertcat(of_x, disturbances_after(columns))

        estimate = self._in_tanks(ca.vertcat(x, disturbances_after(state.estimate)))
        scaled = (inputs.levels - estimate[measured]) / self.noise
        innovation = state.innovation + _INNOVATION_MEMORY * (scaled - state.innovation)
        alarm = 1 + ca.fmin(ca.mmax(ca.fabs(innovation)) / constants.threshold, _MOST_ALARM) ** 8
        P = transition(transition(from_triangle(ca, state.covariance, self.size)).T)
        P = from_triangle(ca, to_triangle(P + ca.diag(alarm * constants.variance)), self.size)

        # The sensors' noises are independent, so they can correct one after another, and nothing is inverted.
        for sensor, tank in enumerate(measured):
            gain = P[:, tank] * (1 / (P[tank, tank] + self.noise[sensor] ** 2))
            estimate = estimate + gain * (inputs.levels[sensor] - estimate[tank])
            P = from_triangle(ca, to_triangle(P - gain @ P[tank, :]), self.size)
        estimate = self._in_tanks(estimate)
        estimate[cuts[2] : cuts[3]] = ca.fmin(ca.fmax(estimate[cuts[2] : cuts[3]], _GAIN_ERRORS[0]), _GAIN_ERRORS[1])
        return {"estimate": estimate, "covariance": to_triangle(P), "innovation": innovation}

    def _in_tanks(self, estimate: Expression) -> Expression:
        ca, heights = self.model.ca, self.model.plant.heights
        return ca.vertcat(ca.fmin(ca.fmax(estimate[: len(heights)], 0), heights), estimate[len(heights) :])

    def update(self, measured: Array, pumps: Array) -> Array:
        """The estimate, given the pumps' settings since the last measurement."""
        self.inputs.levels[:], self.inputs.pumps[:] = measured, self.model.inputs(pumps)
        self.recurrence.run()
        return self.state.estimate
