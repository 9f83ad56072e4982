"""The controller."""

import numpy as np

from tank_baselines.blocks.assumptions import inflow_gains, lag_gains
from tank_baselines.blocks.limits import limit_gains
from tank_baselines.blocks.loops import slowest_response
from tank_baselines.blocks.preview import known_setpoints
from tank_baselines.blocks.quadratic import Programs
from tank_baselines.law import POSITIVE, PlanningLaw
from tank_baselines.nmpc.estimator import Estimator
from tank_baselines.nmpc.model import Model
from tank_baselines.nmpc.prediction import MOVES, POINTS, Prediction
from tank_gym import Gain, Reading, Task
from tank_gym.arrays import Array
from tank_gym.errors import require

_DAMPING = 1e-4  # of the Hessian's diagonal, as in Levenberg and Marquardt's method


class NMPC(PlanningLaw):
    """Nonlinear MPC on the nominal plant, corrected by the disturbances that a Kalman filter estimates.

    It minimises the integral over `horizon` seconds of √(e² + softness²), which is nearly the IAE, plus `move_weight`
    times the squared pump moves and a penalty above the rims. Errors count in shares of a tank's height and moves in
    shares of a range. Each period takes one Gauss-Newton step from the last plan (a real-time iteration). Where the
    solver fails, the last plan goes on, and `solver_failures` counts it.

    It follows a preview, and keeps to level limits as `mpc` does. Under a travel price it also pays that for each
    move, rounded off below `move_softness`. `blocks.assumptions` has the gains for hidden lags and for the inflows.
    """

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        require("casadi", "nmpc")
        period = task.plant.spec.dt
        delay = task.plant.network.delay.max() / period
        # The Padé model of a delay is wrong about fast moves, so those cost more, and the filter heeds them less.
        caution = period * (1 + 3 * delay) * max(1, delay / 7) ** 4
        horizon = max(5 * slowest_response(task.plant), 50 * period)
        gains = {
            "move_weight": Gain(0.05 * caution, 1e-3 * caution, 200 * caution, limits=(1e-9, 1e30), unit="s"),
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
        plant, dt = self.task.plant, self.task.dt
        levels, pumps = np.atleast_2d(reading.levels, reading.pumps)
        lanes = len(levels)
        self.model = Model(plant, self.is_on("assumed_lag"), self.is_on("assumed_delay"))
        self.estimator = Estimator(self.model, dt, levels, pumps, self.gains)
        self.prediction = Prediction(self.model, self.task, self.gains, lanes)
        self.plan = np.asfortranarray(np.tile(self.model.inputs(pumps), len(MOVES)))
        self.bounds = np.tile(self.model.inputs(np.array([plant.pump_min, plant.pump_max])), len(MOVES))
        # The share of each move's time that passes in one period.
        self.passed = np.repeat(dt / np.add.reduceat(self.prediction.seconds, MOVES, axis=1), pumps.shape[1], axis=1)
        self.programs = Programs(lanes, self.prediction.size, POINTS * len(self.prediction.limited))
        self.failures = np.zeros(lanes)

    def control(self, reading: Reading) -> Array:
        network, pumps = self.task.plant.network, len(self.model.span)
        measured, last = np.atleast_2d(reading.levels, reading.pumps)
        estimate = self.estimator.update(measured, last)
        self.plan[:, :-pumps] += self.passed[:, :-pumps] * (self.plan[:, pumps:] - self.plan[:, :-pumps])
        hessian, gradient = self.prediction.cost(estimate, self.plan, known_setpoints(reading))
        self._add_cost_of_moves(hessian, gradient, self.model.inputs(last))
        hessian[:, np.diagonal(self.prediction.places)] *= 1 + _DAMPING

        room = self.bounds - self.plan[:, None]
        whole_hessian = hessian[:, self.prediction.places]
        change, failed = self.programs.solve(whole_hessian, gradient, room, *self.prediction.soft_limits())
        self.plan += np.where(failed[:, None], 0, change)
        self.failures += failed
        flows = self.plan[:, :pumps] * self.model.span * network.gain
        return network.pump_settings(flows).reshape(reading.pumps.shape)

    def _add_cost_of_moves(self, hessian: Array, gradient: Array, last: Array) -> None:
        """Each move is the difference of two entries of the plan, or of the first and the last setting."""
        pumps, period, places = last.shape[1], self.task.plant.spec.dt, self.prediction.places
        moves = self.plan.copy(order="F")
        moves[:, :pumps] -= last
        moves[:, pumps:] -= self.plan[:, :-pumps]
        weight = np.zeros_like(moves) + self.gains["move_weight"] * period / self.task.dt
        if self.task.travel_price:
            weight += self.task.travel_price * period / np.sqrt(moves**2 + self.gains["move_softness"] ** 2)
        hessian[:, np.diagonal(places)] += weight
        hessian[:, np.diagonal(places)[:-pumps]] += weight[:, pumps:]
        hessian[:, np.diagonal(places, pumps)] -= weight[:, pumps:]
        gradient += weight * moves
        gradient[:, :-pumps] -= (weight * moves)[:, pumps:]

    def counts(self) -> dict[str, Array]:
        return {"solver_failures": self.failures}
