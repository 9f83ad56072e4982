"""The controller."""

import numpy as np

from tank_baselines.blocks.horizon import stretching_steps
from tank_baselines.blocks.kalman import TREND_PERIODS
from tank_baselines.blocks.limits import limit_gains, limited_tanks, narrowed_limits
from tank_baselines.blocks.loops import slowest_response
from tank_baselines.blocks.preview import forecast, known_setpoints
from tank_baselines.blocks.quadratic import Programs
from tank_baselines.law import POSITIVE, Law
from tank_baselines.nmpc.estimator import Estimator
from tank_baselines.nmpc.model import Batched, Model
from tank_gym import Gain, Reading, Task
from tank_gym.arrays import Array
from tank_gym.errors import require
from tank_gym.policies import Budget

_POINTS = 20  # at which the horizon is scored
_MOVES = np.array([0, 1, 2, 4, 6, 9, 12, 15])  # the points at which the pumps may move
_RIM_WEIGHT = 100.0
_DAMPING = 1e-4


class NMPC(Law):
    """Nonlinear MPC on the nominal plant, corrected by the disturbances that a Kalman filter estimates.

    It minimises the integral over `horizon` seconds of √(e² + softness²), which is nearly the IAE, plus `move_weight`
    times the squared pump moves and a penalty above the rims. Errors count in shares of a tank's height and moves in
    shares of a range. Each period takes one Gauss-Newton step from the last plan (a real-time iteration). Where the
    solver fails, the last plan goes on, and `solver_failures` counts it.

    It follows a preview, and keeps to level limits as `mpc` does. Under a travel price it also pays that for each
    move, rounded off below `move_softness`.
    """

    plans_ahead = True

    _budget = Budget(population=8, generations=16, episodes=4)  # a lane costs it a hundred times what it costs a law

    def remarks(self) -> list[str]:
        return ["its search for gains is smaller than the other laws'"]

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        require("casadi", "nmpc")
        period = task.plant.spec.dt
        delay = task.plant.network.delay.max() / period
        # The Padé model of a delay is wrong about fast moves, so those cost more, and the filter heeds them less.
        caution = period * (1 + 3 * delay) * max(1, delay / 7) ** 4
        priced = {"move_softness": Gain(0.02, 1e-3, 3, limits=POSITIVE)} if task.travel_price else {}
        return (
            priced
            | limit_gains(task)
            | {
                "move_weight": Gain(0.05 * caution, 1e-4 * caution, 200 * caution, limits=(1e-9, 1e30), unit="s"),
                "softness": Gain(0.005, 5e-4, 0.1, limits=POSITIVE),
                "drift": Gain(0.002 / (1 + delay / 5), 2e-5, 0.1, limits=POSITIVE),
                "trend": Gain(1e-4, 1e-5, 0.03, limits=POSITIVE),
                "horizon": Gain(max(5 * slowest_response(task.plant), 50 * period), 1e-3, 1e7, False, POSITIVE),
            }
        )

    def start(self, reading: Reading) -> None:
        plant, dt = self.task.plant, self.task.dt
        self.model, (levels, pumps) = Model(plant), np.atleast_2d(reading.levels, reading.pumps)
        self.estimator = Estimator(self.model, dt, levels, pumps, self.gains["drift"], self.gains["trend"])
        self.seconds = dt * stretching_steps(_POINTS, self.gains["horizon"].item() / dt)
        self.targets, self.limited = forecast(self.task, np.cumsum(self.seconds)), limited_tanks(self.task)
        self.predict = self._predictor(len(levels))
        self.plan = np.tile(self.model.inputs(pumps), len(_MOVES))
        self.low, self.high = (np.tile(self.model.inputs(x), len(_MOVES)) for x in (plant.pump_min, plant.pump_max))
        self.difference = np.eye(self.plan.shape[1]) - np.eye(self.plan.shape[1], k=-pumps.shape[1])
        self.passed = np.repeat(dt / np.add.reduceat(self.seconds, _MOVES), pumps.shape[1])
        self.failures, self.programs = (
            np.zeros(len(levels)),
            Programs(len(levels), len(self.low), _POINTS * len(self.limited)),
        )

    def _predictor(self, lanes: int) -> Batched:
        """(state, disturbances, trends, plan) → the levels at each point, and their slopes in the plan."""
        model, ca = self.model, self.model.ca
        tanks, pumps = len(model.plant.tank_names), len(model.span)
        plan, trends = ca.SX.sym("plan", pumps * len(_MOVES)), ca.SX.sym("trends", len(model.plant.measured))
        lasting = TREND_PERIODS * model.plant.spec.dt
        reach = -lasting * np.expm1(-(np.cumsum(self.seconds) - self.seconds / 2) / lasting)
        x, by_plan, levels, slopes = model.x, ca.SX(model.states, plan.numel()), [], []
        for point, seconds in enumerate(self.seconds):
            first = pumps * (int(np.searchsorted(_MOVES, point, "right")) - 1)
            step = model.stepper(seconds, 0.5 if seconds <= 3 * model.plant.spec.dt else 0.65)
            x, by_x, _, by_u = step(
                x, model.d + ca.vertcat(reach[point] * trends, ca.SX(pumps, 1)), plan[first : first + pumps]
            )
            x[:tanks] = ca.fmax(x[:tanks], 0)
            by_plan = by_x @ by_plan
            by_plan[:, first : first + pumps] += by_u
            levels.append(x[:tanks])
            slopes.append(by_plan[:tanks, :])
        return Batched(ca, [model.x, model.d, trends, plan], [ca.vertcat(*levels), ca.vertcat(*slopes)], lanes)

    def control(self, reading: Reading) -> Array:
        plant, pumps = self.task.plant, len(self.model.span)
        measured, last = np.atleast_2d(reading.levels, reading.pumps)
        estimate = self.estimator.update(measured, last)
        self.plan[:, :-pumps] += self.passed[:-pumps] * (self.plan[:, pumps:] - self.plan[:, :-pumps])
        predicted, slopes = self.predict(*estimate, self.plan)
        hessian, gradient = self._linearise(reading, predicted, slopes)

        weight = self.gains["move_weight"].reshape(-1, 1) * plant.spec.dt / self.task.dt
        moves = self.plan @ self.difference.T
        moves[:, :pumps] -= self.model.inputs(last)
        if self.task.travel_price:
            weight = weight + self.task.travel_price * plant.spec.dt / np.hypot(moves, self.gains["move_softness"])
        hessian += self.difference.T @ (weight[..., None] * self.difference)
        gradient += (weight * moves) @ self.difference

        size = np.trace(hessian, axis1=1, axis2=2)
        usable = np.isfinite(size) & np.isfinite(gradient).all(axis=1)
        hessian[~usable], gradient[~usable], size[~usable] = np.eye(len(self.low)), 0, 1
        hessian, gradient = hessian / size[:, None, None], gradient / size[:, None]
        hessian += _DAMPING * hessian * np.eye(len(self.low))
        bounds = np.array([self.low, self.high]) - self.plan[:, None]
        change, failed = self.programs.solve(hessian, gradient, bounds, *self._soft_limits(predicted, slopes, size))
        self.plan += np.where(failed[:, None], 0, change)
        self.failures += failed | ~usable
        flows = self.plan[:, :pumps] * self.model.span * plant.network.gain
        return plant.network.pump_settings(flows).reshape(reading.pumps.shape)

    def _linearise(self, reading: Reading, predicted: Array, slopes: Array) -> tuple[Array, Array]:
        """The Gauss-Newton Hessian and the gradient of the levels' cost, by reweighted least squares."""
        plant, lanes = self.task.plant, len(self.plan)
        levels = predicted.reshape(lanes, _POINTS, -1)
        targets = self.targets @ known_setpoints(reading)
        errors = (levels[..., plant.controlled] - targets) / plant.heights[plant.controlled]
        excess = np.maximum(levels / plant.heights - 1, 0)
        weights, pulls = _RIM_WEIGHT * (excess > 0), _RIM_WEIGHT * excess
        tracking = 1 / np.hypot(errors, self.gains["softness"][..., None])
        weights[..., plant.controlled] += tracking
        pulls[..., plant.controlled] += tracking * errors
        weights = (weights * self.seconds[:, None] / plant.heights**2).reshape(lanes, -1, 1)
        pulls = (pulls * self.seconds[:, None] / plant.heights).reshape(lanes, -1, 1)
        return slopes.mT @ (weights * slopes), (slopes.mT @ pulls)[..., 0]

    def _soft_limits(self, predicted: Array, slopes: Array, scale: Array) -> tuple[Array, ...]:
        """The rows and their room, for the program that was divided by `scale`."""
        if not len(self.limited):
            return ()
        lanes, heights = len(self.plan), self.task.plant.heights[self.limited]
        # As in the tracking cost, where an error within the softness weighs 1/softness.
        weight = self.gains["limit_weight"] / self.gains["softness"] / scale[:, None]
        weights = np.sqrt(weight * self.seconds)[..., None] / heights
        rows = weights[..., None] * slopes.reshape(lanes, _POINTS, -1, len(self.low))[:, :, self.limited]
        levels = predicted.reshape(lanes, 1, _POINTS, -1)[..., self.limited]
        room = weights[:, None] * (narrowed_limits(self.task, self.gains["clearance"])[..., None, :] - levels)
        return rows.reshape(lanes, -1, len(self.low)), room.reshape(lanes, 2, -1)

    def counts(self) -> dict[str, Array]:
        return {"solver_failures": self.failures}
