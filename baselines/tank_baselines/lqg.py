"""Linear-quadratic-Gaussian control with integral action."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from tank_baselines.blocks.assumptions import lag_gains
from tank_baselines.blocks.linear_model import StateSpace
from tank_baselines.blocks.loops import slowest_response
from tank_baselines.law import POSITIVE, Law
from tank_gym import Gain, Reading, Task
from tank_gym.arrays import Array
from tank_gym.policies import kalman_gain, per_lane, times


class _Design(NamedTuple):
    """With u in shares of the pumps' ranges, about the operating point."""

    A: Array
    B: Array
    resting: Array  # the steady state for each u
    correction: Array
    feedback: Array  # of the state, the integrals and the set-points
    unwinding: Array


class LQG(Law):
    """State feedback from a Kalman filter, and integrals of the measured errors, on the operating point's model.

    The regulator minimises Σ e² + (∫e/ti)² + effort·u², with errors in shares of a tank's height and u in shares of a
    pump's range, about the steady state that holds the set-points. `level_noise` is the levels' drift in one default
    period, relative to the sensors' noise. Anti-windup is by back-calculation with the tracking time `tt`, and the
    filter sees the pumps after saturation. Delays enter as second-order Padé approximations. `blocks.assumptions`
    has the gains for hidden lags. The aid `slack` allows for a price on absolute moves.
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
        } | lag_gains(task)

    def start(self, reading: Reading) -> None:
        plant = self.task.plant
        (self.levels, self.pumps), self.span = plant.equilibrium(), plant.pump_max - plant.pump_min
        names = "effort", "ti", "tt", "level_noise", "assumed_lag", "assumed_delay"
        self.design = _Design(*per_lane(self._design, *(self.gains[name] for name in names)))

        u = (reading.pumps - self.pumps) / self.span
        self.x = times(self.design.resting, u)
        self.x[..., plant.measured] = reading.levels - self.levels[plant.measured]
        # A bias, so that the pumps would stay where they are if the set-points were the levels.
        self.integral, self.bias = np.zeros_like(reading.errors), 0.0 * u
        self.bias = u - self._wanted(reading.setpoints - reading.errors)

    def _design(self, effort: Array, ti: Array, tt: float, level_noise: float, lag: float, delay: float) -> _Design:
        plant, dt = self.task.plant, self.task.dt
        model = StateSpace.of(plant, self.levels, lag).delayed(delay)
        model = StateSpace(model.A, model.B * self.span)
        Ad, Bd = model.held(dt)
        states, pumps = Bd.shape
        goals, heights = len(plant.controlled), plant.heights[plant.controlled]

        C = np.eye(states)[plant.controlled]
        A = np.block([[Ad, np.zeros((states, goals))], [dt * C, np.eye(goals)]])
        B = np.vstack([Bd, np.zeros((goals, pumps))])
        Q = block_diag(C.T @ (C / heights[:, None] ** 2), np.diag((ti * heights) ** -2.0))
        R = effort * np.eye(pumps)
        P = solve_discrete_are(A, B, Q, R)
        K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)

        resting = -np.linalg.solve(model.A, model.B)
        # The pumps' settings for each cm of a set-point. Spare pumps share the work.
        steady_pumps = np.linalg.pinv(resting[plant.controlled])
        feedforward = K[:, :states] @ resting @ steady_pumps + steady_pumps
        unwinding = -min(dt / tt, 1) * np.linalg.pinv(K[:, states:])
        drift = level_noise**2 * dt / plant.spec.dt * (np.arange(states) < plant.network.tanks)
        correction = kalman_gain(Ad, plant.measured, drift)
        return _Design(Ad, Bd, resting, correction, np.hstack([-K, feedforward]), unwinding)

    def _wanted(self, setpoints: Array) -> Array:
        goals = setpoints - self.levels[self.task.plant.controlled]
        return self.bias + times(self.design.feedback, np.concatenate([self.x, self.integral, goals], axis=-1))

    def control(self, reading: Reading) -> Array:
        plant, design = self.task.plant, self.design
        x = times(design.A, self.x) + times(design.B, (reading.pumps - self.pumps) / self.span)
        self.x = x + times(design.correction, reading.levels - self.levels[plant.measured] - x[..., plant.measured])
        wanted = self.pumps + self.span * self._wanted(reading.setpoints)
        refused = (np.minimum(np.maximum(wanted, plant.pump_min), plant.pump_max) - wanted) / self.span
        self.integral = self.integral - self.task.dt * reading.errors + times(design.unwinding, refused)
        return wanted
