"""An extended Kalman filter for the state and the disturbances."""

import numpy as np

from tank_baselines.blocks.kalman import TREND_PERIODS
from tank_baselines.nmpc.model import Batched, Model
from tank_gym import Plant
from tank_gym.arrays import Array


def sensor_noise(plant: Plant) -> Array:
    """Each sensor's standard deviation in cm, and at least a thousandth of its tank's height."""
    sensors = [plant.spec.sensors[name] for name in plant.measured_names]
    variance = [sum(c.weight * c.std**2 for c in s.noise) + (s.resolution / s.gain) ** 2 / 12 for s in sensors]
    return np.maximum(np.sqrt(variance), 1e-3 * plant.heights[plant.measured])


class Estimator:
    """Disturbances are random walks, and each inflow has a trend too. A large surprise lets them jump.

    The estimate holds the model's state, its disturbances, then the trends.
    """

    def __init__(self, model: Model, dt: float, measured: Array, pumps: Array, drift: Array, trend: Array) -> None:
        plant, ca, (lanes, sensors) = model.plant, model.ca, measured.shape
        self.model, self.noise = model, sensor_noise(plant)
        after, by_x, by_d, _ = model.stepper(dt, 0.5)(model.x, model.d, model.u)
        self.step = Batched(ca, [model.x, model.d, model.u], [after, ca.horzcat(by_x, by_d)], lanes)
        levels = np.clip(plant.equilibrium(pumps).levels, 0, plant.heights)
        levels[:, plant.measured] = measured
        self.estimate = np.hstack([model.resting_state(levels, pumps), np.zeros((lanes, model.disturbances + sensors))])

        tanks, period = plant.network.tanks, plant.spec.dt
        through = plant.network.link_flows(*plant.equilibrium()).clip(0) @ plant.network.enters / plant.network.area
        # The size of a disturbance that matters: a tank's own through-flow, and a pump's whole gain.
        scale = np.concatenate(
            [np.zeros(model.states), through[plant.measured], np.ones(len(plant.pump_names)), np.zeros(sensors)]
        )
        wander = drift * scale * np.ones((lanes, 1))
        wander[:, -sensors:] = trend * through[plant.measured] / period
        wander[:, :tanks] = 0.1 * self.noise.mean()
        self.wander = wander[:, None, :] ** 2 * dt / period * np.eye(len(scale))
        spread = 0.05 * scale
        spread[:tanks] = 0.1 * plant.heights
        spread[plant.measured] = self.noise
        self.covariance = np.tile(np.diag(spread**2), (lanes, 1, 1))
        self.transition = np.tile(np.eye(len(scale)), (lanes, 1, 1))
        self.transition[:, model.states : model.states + sensors, -sensors:] = dt * np.eye(sensors)
        self.transition[:, -sensors:, -sensors:] *= np.exp(-dt / (TREND_PERIODS * period))
        self.surprise = np.zeros_like(measured)

    def update(self, measured: Array, pumps: Array) -> list[Array]:
        """The state, the disturbances and the trends, given the pumps' settings since the last measurement."""
        states, seen = self.model.states, self.model.plant.measured
        trends = states + self.model.disturbances
        after, slopes = self.step(self.estimate[:, :states], self.estimate[:, states:trends], self.model.inputs(pumps))
        self.estimate[:, :states], self.transition[:, :states, :trends] = after[..., 0], slopes
        self.estimate[:, states:] = self.estimate[:, states:] @ self.transition[0, states:, states:].T
        self._keep_in_tanks()
        innovation = measured - self.estimate[:, seen]
        self.surprise += 0.3 * (innovation / self.noise - self.surprise)
        alarm = 1 + np.minimum(np.abs(self.surprise).max(axis=1) / 1.2, 2.2) ** 8
        P = self.transition @ self.covariance @ self.transition.mT + alarm[:, None, None] * self.wander
        gain = np.linalg.solve(P[:, seen][:, :, seen] + np.diag(self.noise**2), P[:, seen]).mT
        self.estimate += (gain @ innovation[..., None])[..., 0]
        P -= gain @ P[:, seen]
        self.covariance = (P + P.mT) / 2
        self._keep_in_tanks()
        gains = self.estimate[:, states + len(seen) : trends]
        np.clip(gains, -0.9, 2, out=gains)
        return np.split(self.estimate, [states, trends], axis=1)

    def _keep_in_tanks(self) -> None:
        heights = self.model.plant.heights
        np.clip(self.estimate[:, : len(heights)], 0, heights, out=self.estimate[:, : len(heights)])
