"""The nonlinear MPC: one estimate, one prediction and one quadratic program in each period."""

import numpy as np

from tank_baselines.blocks.assumptions import inflow_gains, lag_gains
from tank_baselines.blocks.limits import limit_gains
from tank_baselines.blocks.loops import slowest_response
from tank_baselines.blocks.preview import known_setpoints
from tank_baselines.blocks.quadratic import QuadraticSolver
from tank_baselines.law import POSITIVE, PredictiveLaw
from tank_baselines.nmpc.estimator import Estimator
from tank_baselines.nmpc.model import Model
from tank_baselines.nmpc.prediction import MOVE_POINTS, POINTS, Prediction
from tank_gym import Gain, Reading, Task
from tank_gym.arrays import Array
from tank_gym.errors import require

_DAMPING = 1e-4  # of the Hessian's diagonal, as in Levenberg and Marquardt's method


class NMPC(PredictiveLaw):
    """Nonlinear MPC on the nominal plant, corrected by the disturbances that a Kalman filter estimates.

    It minimises the integral over `horizon` seconds of √(e² + softness²), which is nearly the IAE, plus `move_weight`
    times the squared pump moves and a penalty above the rims. Errors count in shares of a tank's height and moves in
    shares of a range. Each period takes one Gauss-Newton step from the last plan (a real-time iteration). Where the
    solver fails, it follows the last plan, and `solver_failures` counts it.

    It follows a preview, and keeps to level limits as `mpc` does. Under a travel price it also pays that for each
    move, rounded off below `move_softness`. `blocks.assumptions` has the gains for hidden lags and for the inflows.
    """

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        require("casadi", "nmpc")
        period = task.plant.spec.dt
        delay = task.plant.network.delay.max() / period
        # The Padé model of a delay is wrong about fast moves. So the longer the delay, the more a move costs by
        # default, and the more slowly the filter changes its disturbances (`drift`).
        move_scale = period * (1 + 3 * delay) * max(1, delay / 7) ** 4
        horizon = max(5 * slowest_response(task.plant), 50 * period)
        gains = {
            "move_weight": Gain(0.05 * move_scale, 1e-3 * move_scale, 200 * move_scale, limits=(1e-9, 1e30), unit="s"),
            "softness": Gain(0.005, 1e-3, 0.1, limits=POSITIVE),
            "drift": Gain(0.002 / (1 + delay / 5), 2e-4, 0.05, limits=POSITIVE),
            "trend": Gain(1e-4, 3e-5, 0.03, limits=POSITIVE),
            "level_noise": Gain(0.1, 0.03, 2, limits=POSITIVE),
            "jump_threshold": Gain(1.2, 0.6, 5, limits=POSITIVE),
            "horizon": Gain(horizon, horizon / 5, 1.5 * horizon, limits=POSITIVE, unit="s"),
        }
        if task.travel_price:
            gains["move_softness"] = Gain(0.02, 3e-3, 3, limits=POSITIVE)
        return gains | lag_gains(task) | inflow_gains(task) | limit_gains(task)

    def start(self, reading: Reading) -> None:
        plant = self.task.plant
        dt = self.task.dt
        levels, settings = np.atleast_2d(reading.levels, reading.pumps)
        lanes, pumps = settings.shape
        self.model = Model(plant, self.is_on("assumed_lag"), self.is_on("assumed_delay"))
        self.estimator = Estimator(self.model, dt, levels, settings, self.gains)
        self.prediction = Prediction(self.model, self.task, self.gains, lanes)
        self.solver = QuadraticSolver(lanes, size=self.prediction.unknowns, rows=POINTS * len(self.prediction.limited))
        self.failures = np.zeros(lanes)

        # The plan holds the model's input u for every pump after the first move, then after the second, and so on.
        moves = len(MOVE_POINTS)
        self.plan = np.asfortranarray(np.tile(self.model.inputs(settings), moves))
        self.plan_bounds = np.tile(self.model.inputs(np.array([plant.pump_min, plant.pump_max])), moves)
        move_seconds = np.add.reduceat(self.prediction.step_seconds, MOVE_POINTS, axis=1)
        self.shift = np.repeat(dt / move_seconds, pumps, axis=1)  # the share of each move's time that a period takes

    def control(self, reading: Reading) -> Array:
        levels, last_settings = np.atleast_2d(reading.levels, reading.pumps)
        pumps = last_settings.shape[1]
        estimate = self.estimator.update(levels, last_settings)
        # A period has passed, so each entry of the plan goes part of the way to the next.
        self.plan[:, :-pumps] += self.shift[:, :-pumps] * (self.plan[:, pumps:] - self.plan[:, :-pumps])

        triangle, gradient = self.prediction.cost(estimate, self.plan, known_setpoints(reading))
        self._add_cost_of_moves(triangle, gradient, self.model.inputs(last_settings))
        indices = self.prediction.hessian_indices
        triangle[:, np.diagonal(indices)] *= 1 + _DAMPING
        hessian = triangle[:, indices]

        change_bounds = self.plan_bounds - self.plan[:, None]
        rows, row_bounds = self.prediction.soft_constraints()
        change, failed = self.solver.solve(hessian, gradient, change_bounds, rows, row_bounds)
        self.plan += np.where(failed[:, None], 0, change)
        self.failures += failed
        return self.model.pump_settings(self.plan[:, :pumps]).reshape(reading.pumps.shape)

    def _add_cost_of_moves(self, triangle: Array, gradient: Array, last_u: Array) -> None:
        """Add to the Hessian's upper triangle and to the gradient, in place.

        Each move is the difference of two entries of the plan, or of its first entry and the last u.
        """
        pumps = last_u.shape[1]
        period = self.task.plant.spec.dt
        moves = self.plan.copy(order="F")
        moves[:, :pumps] -= last_u
        moves[:, pumps:] -= self.plan[:, :-pumps]
        weight = np.zeros_like(moves) + self.gains["move_weight"] * period / self.task.dt
        if self.task.travel_price:  # the price is on |move|, which reweighted least squares turns into a weight
            weight += self.task.travel_price * period / np.sqrt(moves**2 + self.gains["move_softness"] ** 2)

        # An entry of the plan takes part in its own move, and with the opposite sign in the next.
        diagonal = np.diagonal(self.prediction.hessian_indices)
        off_diagonal = np.diagonal(self.prediction.hessian_indices, offset=pumps)
        triangle[:, diagonal] += weight
        triangle[:, diagonal[:-pumps]] += weight[:, pumps:]
        triangle[:, off_diagonal] -= weight[:, pumps:]
        slopes = weight * moves
        gradient += slopes
        gradient[:, :-pumps] -= slopes[:, pumps:]

    def counts(self) -> dict[str, Array]:
        return {"solver_failures": self.failures}
