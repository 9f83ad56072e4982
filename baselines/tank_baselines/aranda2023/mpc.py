"""Linear model predictive control."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from tank_baselines.blocks.horizon import stretching_steps
from tank_baselines.blocks.kalman import TREND_PERIODS, kalman_gain, per_lane, times
from tank_baselines.blocks.limits import limit_gains, limited_tanks, narrowed_limits
from tank_baselines.blocks.linear_model import StateSpace
from tank_baselines.blocks.loops import slowest_response
from tank_baselines.blocks.preview import forecast, known_setpoints
from tank_baselines.blocks.quadratic import Programs
from tank_baselines.law import POSITIVE, Law
from tank_gym import Gain, Reading, Task
from tank_gym.arrays import Array

_POINTS = 24  # at which the horizon is scored
_MOVES = np.array([0, 1, 2, 4, 7, 11, 15, 19])  # the points at which the pumps may move


class _Design(NamedTuple):
    """The estimator and the quadratic program, whose gradient is linear in (state, known set-points, u)."""

    correction: Array
    hessian: Array
    gradient: Array
    rows: Array  # the limited levels at each point, by the moves; weighted
    unforced: Array  # the same by the state
    limits: Array  # weighted alike


class MPC(Law):
    """Aranda-Cetraro 2023, section 5.3: constrained MPC on the model linearised at `linearize_at`.

    It minimises the integral over `horizon` seconds of the squared errors, plus `move_weight` times the squared
    pump moves, within the pump limits. Errors count in shares of a tank's height and moves in shares of a range.

    The paper gives only its horizons, so the rest is ours. The pumps move 8 times in a horizon, ever more rarely.
    A Kalman filter estimates the state and, for each measured tank, a stray inflow and its trend, which removes
    offset. `level_noise`, `inflow_noise` and `trend_noise` are their drifts in one default period, relative to the
    sensors' noise. Delays enter as second-order Padé approximations. Rims are not constraints. Where the solver
    fails, the pumps stay as they are, and `solver_failures` counts it.

    It follows a preview. Level limits, drawn in by `clearance` cm, are soft constraints: passing one costs
    `limit_weight` times as much as an error.
    """

    plans_ahead = True

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        plant, period = task.plant, task.plant.spec.dt
        slowest = max(slowest_response(plant), 10 * period)
        return {
            "move_weight": Gain(0.01 * period, 1e-5 * period, 1000 * period, limits=POSITIVE, unit="s"),
            "horizon": Gain(4 * slowest, 0.2 * slowest, 20 * slowest, limits=POSITIVE, unit="s"),
            "level_noise": Gain(0.3, 0.003, 10, limits=POSITIVE),
            "inflow_noise": Gain(0.05, 0.001, 10, limits=POSITIVE),
            "trend_noise": Gain(1e-3, 1e-5, 1, limits=POSITIVE),
            "linearize_at": Gain(plant.equilibrium().levels[plant.controlled], 0, 1e9, tuned=False),
        } | limit_gains(task)

    def start(self, reading: Reading) -> None:
        plant, dt = self.task.plant, self.task.dt
        self.levels, self.pumps = plant.equilibrium(levels=self.gains["linearize_at"])
        self.span = plant.pump_max - plant.pump_min
        A, B = StateSpace.of(plant, self.levels)
        sensors = len(plant.measured)
        inflows = np.eye(len(A))[:, plant.measured] / plant.spec.dt
        whole = block_diag(A, np.kron([[0, 1], [0, -1 / TREND_PERIODS]], np.eye(sensors)) / plant.spec.dt)
        whole[: len(A), len(A) : len(A) + sensors] = inflows
        self.model = StateSpace(whole, np.vstack([B * self.span, np.zeros((2 * sensors, len(self.span)))]))
        self.Ad, self.Bd = self.model.held(dt)

        self.limited = limited_tanks(self.task)
        names = ("move_weight", "horizon", "level_noise", "inflow_noise", "trend_noise", *limit_gains(self.task))
        self.design = _Design(*per_lane(self._design, *(self.gains[name] for name in names)))

        # Start from the steady state that the first reading shows, with the inflows that explain it.
        u, y = self._deviations(reading)
        balance = np.vstack([self.model.A, np.eye(len(self.Ad))[plant.measured]])
        self.x = np.hstack([-u @ self.model.B.T, y]) @ np.linalg.pinv(balance).T
        self.failures, self.programs = (
            np.zeros(len(u)),
            Programs(len(u), len(_MOVES) * len(self.span), _POINTS * len(self.limited)),
        )
        self.bounds = np.tile(
            (np.array([plant.pump_min, plant.pump_max]) - self.pumps) / self.span, (1, 1, len(_MOVES))
        )

    def _deviations(self, reading: Reading) -> tuple[Array, Array]:
        u, y = (reading.pumps - self.pumps) / self.span, reading.levels - self.levels[self.task.plant.measured]
        return np.atleast_2d(u), np.atleast_2d(y)

    def _design(
        self,
        move_weight: float,
        horizon: float,
        level_noise: float,
        inflow_noise: float,
        trend_noise: float,
        limit_weight: float = 0,
        clearance: float = 0,
    ) -> _Design:
        plant, dt = self.task.plant, self.task.dt
        states, pumps = self.Bd.shape
        sensors, goals, share = len(plant.measured), len(plant.controlled), dt / plant.spec.dt
        drift = np.zeros(states)
        drift[: plant.network.tanks], drift[-2 * sensors :] = (
            level_noise**2,
            np.repeat([inflow_noise, trend_noise], sensors) ** 2,
        )
        correction = kalman_gain(self.Ad, plant.measured, drift * share)

        moves = len(_MOVES) * pumps
        by_state, by_move = np.eye(states), np.zeros((states, moves))
        lengths = dt * stretching_steps(_POINTS, horizon / dt)
        targets, rows, unforced = forecast(self.task, np.cumsum(lengths)), [], []
        difference = np.eye(moves) - np.eye(moves, k=-pumps)
        hessian = move_weight / share * difference.T @ difference
        gradient = np.zeros((moves, states + targets.shape[1] * goals + pumps))
        gradient[:pumps, -pumps:] = -move_weight / share * np.eye(pumps)
        for point, seconds in enumerate(lengths):
            A, B = self.model.held(seconds)
            move = pumps * (np.searchsorted(_MOVES, point, "right") - 1)
            by_state, by_move = A @ by_state, A @ by_move
            by_move[:, move : move + pumps] += B
            weighted = by_move[plant.controlled].T * seconds / plant.heights[plant.controlled] ** 2
            hessian += weighted @ by_move[plant.controlled]
            gradient[:, :-pumps] += weighted @ np.hstack(
                [by_state[plant.controlled], -np.kron(targets[point], np.eye(goals))]
            )
            rows.append(by_move[self.limited])
            unforced.append(by_state[self.limited])
        scale = np.trace(hessian) / moves
        weights = (np.sqrt(limit_weight * lengths / scale)[:, None] / plant.heights[self.limited]).reshape(-1, 1)
        limits = np.tile(narrowed_limits(self.task, np.array([clearance])) - self.levels[self.limited], _POINTS)
        soft = weights * np.vstack(rows), weights * np.vstack(unforced), weights.T * limits
        return _Design(correction, hessian / scale, gradient / scale, *soft)

    def control(self, reading: Reading) -> Array:
        plant, design = self.task.plant, self.design
        u, y = self._deviations(reading)
        predicted = self.x @ self.Ad.T + u @ self.Bd.T
        self.x = predicted + times(design.correction, y - predicted[:, plant.measured])
        targets = known_setpoints(reading).reshape(len(u), -1, len(plant.controlled))
        targets[:, : len(self.task.preview_times) + 1] -= self.levels[plant.controlled]
        gradient = times(design.gradient, np.hstack([self.x, targets.reshape(len(u), -1), u]))
        room = None
        if len(self.limited):
            unforced = times(design.unforced, self.x).reshape(len(design.limits), -1, 1, design.limits.shape[-1])
            room = (design.limits[:, None] - unforced).reshape(len(u), 2, -1)
        plan, failed = self.programs.solve(design.hessian, gradient, self.bounds, design.rows, room)
        self.failures += failed
        moved = np.where(failed[:, None], u, plan[:, : len(self.span)])
        return (self.pumps + self.span * moved).reshape(reading.pumps.shape)

    def counts(self) -> dict[str, Array]:
        return {"solver_failures": self.failures}
