"""Linear-quadratic-Gaussian control with integral action."""

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from tank_baselines.blocks.kalman import kalman_gain, per_lane, times
from tank_baselines.blocks.linear_model import StateSpace
from tank_baselines.blocks.loops import slowest_response
from tank_baselines.law import POSITIVE, Law
from tank_gym import Gain, Reading, Task
from tank_gym.arrays import Array


class LQG(Law):
    """State feedback from a Kalman filter, and integrals of the measured errors, on the operating point's model.

    The regulator minimises Σ e² + (∫e/ti)² + effort·u², with errors in shares of a tank's height and u in shares of a
    pump's range, about the steady state that holds the set-points. `level_noise` is the levels' drift in one default
    period, relative to the sensors' noise. Anti-windup is by back-calculation with the tracking time `tt`, and the
    filter sees the pumps after saturation. Delays enter as second-order Padé approximations.
    """

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        plant, period = task.plant, task.plant.spec.dt
        slowest, each = max(slowest_response(plant), 10 * period), np.ones(len(plant.controlled))
        return {
            "effort": Gain(np.full(len(plant.pump_names), 0.01), 1e-7, 10, limits=POSITIVE),
            "ti": Gain(slowest * each, slowest / 100, slowest * 100, limits=POSITIVE, unit="s"),
            "tt": Gain(slowest / 3, period, slowest * 100, limits=POSITIVE, unit="s"),
            "level_noise": Gain(1.0, 0.01, 100, limits=POSITIVE),
        }

    def start(self, reading: Reading) -> None:
        plant = self.task.plant
        (self.levels, self.pumps), self.span = plant.equilibrium(), plant.pump_max - plant.pump_min
        A, B = StateSpace.of(plant, self.levels)
        self.A, self.B = StateSpace(A, B * self.span).held(self.task.dt)
        # The state and the pumps, for each cm of a set-point. Spare pumps share the work.
        self.resting = resting = -np.linalg.solve(A, B * self.span)
        holding = np.linalg.pinv(resting[plant.controlled])
        self.targets = resting @ holding, holding
        names = "effort", "ti", "tt", "level_noise"
        self.correction, self.feedback, self.unwinding = per_lane(self._design, *(self.gains[name] for name in names))

        u = (reading.pumps - self.pumps) / self.span
        self.x = u @ self.resting.T
        self.x[..., plant.measured] = reading.levels - self.levels[plant.measured]
        # A bias, so that the pumps would stay where they are if the set-points were the levels.
        self.integral, self.bias = np.zeros_like(reading.errors), 0.0 * u
        self.bias = u - self._wanted(reading.setpoints - reading.errors)

    def _design(self, effort: Array, ti: Array, tt: float, level_noise: float) -> tuple[Array, Array, Array]:
        plant, dt, (states, pumps) = self.task.plant, self.task.dt, self.B.shape
        goals, heights = len(plant.controlled), plant.heights[plant.controlled]
        drift = level_noise**2 * dt / plant.spec.dt * (np.arange(states) < plant.network.tanks)
        C = np.eye(states)[plant.controlled]
        A = np.block([[self.A, np.zeros((states, goals))], [dt * C, np.eye(goals)]])
        B = np.vstack([self.B, np.zeros((goals, pumps))])
        Q, R = block_diag(C.T @ (C / heights[:, None] ** 2), np.diag((ti * heights) ** -2.0)), effort * np.eye(pumps)
        P = solve_discrete_are(A, B, Q, R)
        K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
        feedforward = K[:, :states] @ self.targets[0] + self.targets[1]
        unwinding = -min(dt / tt, 1) * np.linalg.pinv(K[:, states:])
        return kalman_gain(self.A, plant.measured, drift), np.hstack([-K, feedforward]), unwinding

    def _wanted(self, setpoints: Array) -> Array:
        goals = setpoints - self.levels[self.task.plant.controlled]
        return self.bias + times(self.feedback, np.concatenate([self.x, self.integral, goals], axis=-1))

    def control(self, reading: Reading) -> Array:
        plant = self.task.plant
        x = self.x @ self.A.T + ((reading.pumps - self.pumps) / self.span) @ self.B.T
        self.x = x + times(self.correction, reading.levels - self.levels[plant.measured] - x[..., plant.measured])
        wanted = self.pumps + self.span * self._wanted(reading.setpoints)
        refused = (np.minimum(np.maximum(wanted, plant.pump_min), plant.pump_max) - wanted) / self.span
        self.integral = self.integral - self.task.dt * reading.errors + times(self.unwinding, refused)
        return wanted
