"""Linear model predictive control."""

from typing import NamedTuple

import numpy as np

from tank_baselines.blocks.horizon import stretching_steps
from tank_baselines.blocks.kalman import kalman_gain, per_lane, times
from tank_baselines.blocks.linear_model import StateSpace
from tank_baselines.blocks.loops import slowest_response
from tank_baselines.blocks.quadratic import Programs
from tank_baselines.law import POSITIVE, Law
from tank_gym import Gain, Reading, Task
from tank_gym.arrays import Array

_POINTS = 24  # at which the horizon is scored
_MOVES = np.array([0, 1, 2, 4, 7, 11, 15, 19])  # the points at which the pumps may move


class _Design(NamedTuple):
    """The estimator and the quadratic program, whose gradient is linear in (state, set-points, their rates, u)."""

    correction: Array
    hessian: Array
    gradient: Array


class MPC(Law):
    """Aranda-Cetraro 2023, section 5.3: constrained MPC on the model linearised at `linearize_at`.

    It minimises the integral over `horizon` seconds of the squared errors, plus `move_weight` times the squared
    pump moves, within the pump limits. Errors count in shares of a tank's height and moves in shares of a range.

    The paper gives only its horizons, so the rest is ours. The pumps move 8 times in a horizon, ever more rarely.
    A Kalman filter estimates the state and a constant inflow into each measured tank, which removes offset;
    `level_noise` and `inflow_noise` are their drifts in one default period, relative to the sensors' noise. Delays
    enter as second-order Padé approximations. Rims are not constraints. Where the solver fails, the pumps stay as
    they are, and `solver_failures` counts it.
    """

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        plant, period = task.plant, task.plant.spec.dt
        slowest = max(slowest_response(plant), 10 * period)
        return {
            "move_weight": Gain(0.01 * period, 1e-5 * period, 1000 * period, limits=POSITIVE),
            "horizon": Gain(4 * slowest, 0.2 * slowest, 20 * slowest, limits=POSITIVE),
            "level_noise": Gain(0.3, 0.003, 10, limits=POSITIVE),
            "inflow_noise": Gain(0.05, 0.001, 10, limits=POSITIVE),
            "linearize_at": Gain(plant.equilibrium().levels[plant.controlled], 0, 1e9, tuned=False),
        }

    def start(self, reading: Reading) -> None:
        plant, dt = self.task.plant, self.task.dt
        self.levels, self.pumps = plant.equilibrium(levels=self.gains["linearize_at"])
        self.span = plant.pump_max - plant.pump_min
        A, B = StateSpace.of(plant, self.levels)
        sensors = len(plant.measured)
        inflows = np.eye(len(A))[:, plant.measured] / plant.spec.dt
        self.model = StateSpace(
            np.block([[A, inflows], [np.zeros((sensors, len(A) + sensors))]]),
            np.vstack([B * self.span, np.zeros((sensors, len(self.span)))]),
        )
        self.Ad, self.Bd = self.model.held(dt)

        names = ("move_weight", "horizon", "level_noise", "inflow_noise")
        self.design = _Design(*per_lane(self._design, *(self.gains[name] for name in names)))

        # Start from the steady state that the first reading shows, with the inflows that explain it.
        u, y = self._deviations(reading)
        balance = np.vstack([self.model.A[: len(A)], np.eye(len(self.Ad))[plant.measured]])
        self.x = np.hstack([-u @ self.model.B[: len(A)].T, y]) @ np.linalg.pinv(balance).T
        self.failures, self.programs = np.zeros(len(u)), Programs(len(u), len(_MOVES) * len(self.span))
        self.bounds = np.tile(
            (np.array([plant.pump_min, plant.pump_max]) - self.pumps) / self.span, (1, 1, len(_MOVES))
        )

    def _deviations(self, reading: Reading) -> tuple[Array, Array]:
        u, y = (reading.pumps - self.pumps) / self.span, reading.levels - self.levels[self.task.plant.measured]
        return np.atleast_2d(u), np.atleast_2d(y)

    def _design(self, move_weight: float, horizon: float, level_noise: float, inflow_noise: float) -> _Design:
        plant, dt = self.task.plant, self.task.dt
        states, pumps = self.Bd.shape
        sensors, goals, share = len(plant.measured), len(plant.controlled), dt / plant.spec.dt
        drift = np.zeros(states)
        drift[: plant.network.tanks], drift[-sensors:] = level_noise**2, inflow_noise**2
        correction = kalman_gain(self.Ad, plant.measured, drift * share)

        moves = len(_MOVES) * pumps
        by_state, by_move, time = np.eye(states), np.zeros((states, moves)), 0.0
        difference = np.eye(moves) - np.eye(moves, k=-pumps)
        hessian = move_weight / share * difference.T @ difference
        gradient = np.zeros((moves, states + 2 * goals + pumps))
        gradient[:pumps, -pumps:] = -move_weight / share * np.eye(pumps)
        for point, seconds in enumerate(dt * stretching_steps(_POINTS, horizon / dt)):
            A, B = self.model.held(seconds)
            move = pumps * (np.searchsorted(_MOVES, point, "right") - 1)
            by_state, by_move, time = A @ by_state, A @ by_move, time + seconds
            by_move[:, move : move + pumps] += B
            weighted = by_move[plant.controlled].T * seconds / plant.heights[plant.controlled] ** 2
            hessian += weighted @ by_move[plant.controlled]
            # A ramp is taken to go on for a few periods only, since nobody knows when it ends.
            ramp = min(time, 10 * plant.spec.dt)
            gradient[:, :-pumps] += weighted @ np.hstack(
                [by_state[plant.controlled], -np.eye(goals), -ramp * np.eye(goals)]
            )
        scale = np.trace(hessian) / moves
        return _Design(correction, hessian / scale, gradient / scale)

    def control(self, reading: Reading) -> Array:
        plant, design = self.task.plant, self.design
        u, y = self._deviations(reading)
        predicted = self.x @ self.Ad.T + u @ self.Bd.T
        self.x = predicted + times(design.correction, y - predicted[:, plant.measured])
        targets = np.atleast_2d(reading.setpoints - self.levels[plant.controlled], reading.setpoint_rates)
        gradient = times(design.gradient, np.hstack([self.x, *targets, u]))
        plan, failed = self.programs.solve(design.hessian, gradient, self.bounds)
        self.failures += failed
        moved = np.where(failed[:, None], u, plan[:, : len(self.span)])
        return (self.pumps + self.span * moved).reshape(reading.pumps.shape)

    def counts(self) -> dict[str, Array]:
        return {"solver_failures": self.failures}
