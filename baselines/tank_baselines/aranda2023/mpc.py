"""Linear model predictive control."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from tank_baselines.blocks.assumptions import disturbance_sizes, inflow_dynamics, inflow_gains, lag_gains
from tank_baselines.blocks.horizon import stretching_steps
from tank_baselines.blocks.limits import limit_gains, limited_tanks, narrowed_limits
from tank_baselines.blocks.linear_model import StateSpace
from tank_baselines.blocks.loops import slowest_response
from tank_baselines.blocks.preview import forecast, known_setpoints
from tank_baselines.blocks.quadratic import Programs
from tank_baselines.law import POSITIVE, PlanningLaw
from tank_gym import Gain, Reading, Task
from tank_gym.arrays import Array
from tank_gym.policies import kalman_gain, per_lane, times

_POINTS = 24  # at which the horizon is scored
_MOVES = np.array([0, 1, 2, 4, 7, 11, 15, 19])  # the points at which the pumps may move


class _Filter(NamedTuple):
    """The discrete model, and its Kalman filter."""

    A: Array
    B: Array
    correction: Array
    resting: Array  # the steady state that explains the pumps' settings and the measured levels


class _Program(NamedTuple):
    """The quadratic program, whose gradient is linear in (state, known set-points, u)."""

    hessian: Array
    gradient: Array
    rows: Array  # the limited levels at each point, by the moves; weighted
    unforced: Array  # the same by the state
    limits: Array  # weighted alike


class MPC(PlanningLaw):
    """Aranda-Cetraro 2023, section 5.3: constrained MPC on the model linearised at `linearize_at`.

    It minimises the integral over `horizon` seconds of the squared errors, plus `move_weight` times the squared
    pump moves, within the pump limits. Errors count in shares of a tank's height and moves in shares of a range.

    The paper gives only its horizons, so the rest is ours. The pumps move 8 times in a horizon, ever more rarely.
    A Kalman filter estimates the state and, for each measured tank, a stray inflow and its trend, which removes
    offset. `level_noise`, `inflow_noise` and `trend_noise` are their drifts in one default period, relative to the
    sensors' noise. Delays enter as second-order Padé approximations. Rims are not constraints. Where the solver
    fails, the pumps stay as they are, and `solver_failures` counts it. `blocks.assumptions` has the gains for
    hidden lags and for the inflows. The aid `slack` allows for a price on absolute moves.

    It follows a preview. Level limits, drawn in by `clearance` cm, are soft constraints: passing one costs
    `limit_weight` times as much as an error.
    """

    source = "Aranda-Cetraro 2023"

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        plant, period = task.plant, task.plant.spec.dt
        slowest = max(slowest_response(plant), 10 * period)
        gains = {
            "move_weight": Gain(0.01 * period, 1e-4 * period, 1000 * period, limits=POSITIVE, unit="s"),
            "horizon": Gain(4 * slowest, 0.2 * slowest, 20 * slowest, limits=POSITIVE, unit="s"),
            "level_noise": Gain(0.3, 0.01, 3, limits=POSITIVE),
            "inflow_noise": Gain(0.05, 0.005, 0.3, limits=POSITIVE),
            "trend_noise": Gain(1e-3, 5e-4, 1, limits=POSITIVE),
            "linearize_at": Gain(plant.equilibrium().levels[plant.controlled], 0, 1e9, tuned=False),
        }
        return gains | lag_gains(task) | inflow_gains(task) | limit_gains(task)

    def start(self, reading: Reading) -> None:
        plant = self.task.plant
        self.levels, self.pumps = plant.equilibrium(levels=self.gains["linearize_at"])
        self.span = plant.pump_max - plant.pump_min
        self.limited = limited_tanks(self.task)
        names = [name for name in self.gains if name != "linearize_at"]

        def design(*values: float) -> list[Array]:
            gains = dict(zip(names, values, strict=True))
            model = self._model(gains)
            return [*self._filter(model, gains), *self._program(model, gains)]

        matrices = per_lane(design, *(self.gains[name] for name in names))
        self.filter = _Filter(*matrices[: len(_Filter._fields)])
        self.program = _Program(*matrices[len(_Filter._fields) :])

        u, y = self._deviations(reading)
        self.x = times(self.filter.resting, np.hstack([u, y]))
        self.failures = np.zeros(len(u))
        self.solver = Programs(len(u), len(_MOVES) * len(self.span), _POINTS * len(self.limited))
        bounds = (np.array([plant.pump_min, plant.pump_max]) - self.pumps) / self.span
        self.bounds = np.tile(bounds, (1, 1, len(_MOVES)))

    def _deviations(self, reading: Reading) -> tuple[Array, Array]:
        u, y = (reading.pumps - self.pumps) / self.span, reading.levels - self.levels[self.task.plant.measured]
        return np.atleast_2d(u), np.atleast_2d(y)

    def _model(self, gains: dict[str, float]) -> StateSpace:
        """The plant's states, then the inflows in cm a period, their trends, and the parts that swing back."""
        plant, period = self.task.plant, self.task.plant.spec.dt
        A, B = StateSpace.of(plant, self.levels, gains["assumed_lag"]).delayed(gains["assumed_delay"])
        inflow = inflow_dynamics(gains["trend_time"] / period, gains["inflow_frequency"] * period) / period
        if not gains["inflow_frequency"]:
            inflow = inflow[:2, :2]  # no filter exists for a state that neither decays nor is driven
        sensors = len(plant.measured)
        whole = block_diag(A, np.kron(inflow, np.eye(sensors)))
        whole[: len(A), len(A) : len(A) + sensors] = np.eye(len(A))[:, plant.measured] / period
        return StateSpace(whole, np.vstack([B * self.span, np.zeros((len(whole) - len(A), len(self.span)))]))

    def _filter(self, model: StateSpace, gains: dict[str, float]) -> _Filter:
        plant, dt, states = self.task.plant, self.task.dt, len(model.A)
        sensors = len(plant.measured)
        first_inflow = states - sensors * (3 if gains["inflow_frequency"] else 2)
        sizes = disturbance_sizes(plant, gains["uncontrolled_noise"])
        drift = np.zeros(states)
        drift[: plant.network.tanks] = gains["level_noise"]
        drift[first_inflow : first_inflow + 2 * sensors] = np.kron([gains["inflow_noise"], gains["trend_noise"]], sizes)
        A, B = model.held(dt)
        correction = kalman_gain(A, plant.measured, drift**2 * dt / plant.spec.dt)
        balance = np.linalg.pinv(np.vstack([model.A, np.eye(states)[plant.measured]]))
        return _Filter(A, B, correction, np.hstack([-balance[:, :states] @ model.B, balance[:, states:]]))

    def _program(self, model: StateSpace, gains: dict[str, float]) -> _Program:
        plant, dt = self.task.plant, self.task.dt
        states, pumps = model.B.shape
        goals, moves = len(plant.controlled), len(_MOVES) * pumps
        lengths = dt * stretching_steps(_POINTS, gains["horizon"] / dt)
        targets = forecast(self.task, np.cumsum(lengths))
        steps = {seconds: model.held(seconds) for seconds in set(lengths)}

        move_weight = gains["move_weight"] * plant.spec.dt / dt
        difference = np.eye(moves) - np.eye(moves, k=-pumps)
        hessian = move_weight * difference.T @ difference
        gradient = np.zeros((moves, states + targets.shape[1] * goals + pumps))
        gradient[:pumps, -pumps:] = -move_weight * np.eye(pumps)
        by_state, by_move = np.eye(states), np.zeros((states, moves))
        rows, unforced = [], []
        for point, seconds in enumerate(lengths):
            A, B = steps[seconds]
            move = pumps * (np.searchsorted(_MOVES, point, "right") - 1)
            by_state, by_move = A @ by_state, A @ by_move
            by_move[:, move : move + pumps] += B
            weighted = by_move[plant.controlled].T * seconds / plant.heights[plant.controlled] ** 2
            hessian += weighted @ by_move[plant.controlled]
            gradient[:, :states] += weighted @ by_state[plant.controlled]
            gradient[:, states:-pumps] -= (targets[point, :, None] * weighted[:, None]).reshape(moves, -1)
            rows.append(by_move[self.limited])
            unforced.append(by_state[self.limited])

        weights = (np.sqrt(gains.get("limit_weight", 0) * lengths)[:, None] / plant.heights[self.limited]).ravel()
        limits = narrowed_limits(self.task, np.array([gains.get("clearance", 0)])) - self.levels[self.limited]
        weighted_rows, weighted_unforced = (weights[:, None] * np.vstack(part) for part in (rows, unforced))
        return _Program(hessian, gradient, weighted_rows, weighted_unforced, weights * np.tile(limits, _POINTS))

    def control(self, reading: Reading) -> Array:
        plant, program = self.task.plant, self.program
        u, y = self._deviations(reading)
        predicted = times(self.filter.A, self.x) + times(self.filter.B, u)
        self.x = predicted + times(self.filter.correction, y - predicted[:, plant.measured])
        targets = known_setpoints(reading).reshape(len(u), -1, len(plant.controlled))
        targets[:, : len(self.task.preview_times) + 1] -= self.levels[plant.controlled]
        gradient = times(program.gradient, np.hstack([self.x, targets.reshape(len(u), -1), u]))
        room = None
        if len(self.limited):
            unforced = times(program.unforced, self.x).reshape(len(program.limits), -1, 1, program.limits.shape[-1])
            room = (program.limits[:, None] - unforced).reshape(len(u), 2, -1)
        plan, failed = self.solver.solve(program.hessian, gradient, self.bounds, program.rows, room)
        self.failures += failed
        moved = np.where(failed[:, None], u, plan[:, : len(self.span)])
        return (self.pumps + self.span * moved).reshape(reading.pumps.shape)

    def counts(self) -> dict[str, Array]:
        return {"solver_failures": self.failures}
