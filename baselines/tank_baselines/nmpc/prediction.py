"""The levels along a plan, and the quadratic model of their cost."""

import functools
from collections.abc import Mapping

import numpy as np
from scipy.linalg import expm

from tank_baselines.blocks.assumptions import inflow_dynamics
from tank_baselines.blocks.horizon import stretching_steps
from tank_baselines.blocks.limits import limited_tanks, narrowed_limits
from tank_baselines.blocks.preview import forecast
from tank_baselines.nmpc.model import Model
from tank_baselines.nmpc.symbols import Expression, Symbols, to_triangle, triangle
from tank_gym import Task
from tank_gym.arrays import Array
from tank_gym.compiling import Recurrence
from tank_gym.policies import per_lane

POINTS = 20  # at which the horizon is scored
MOVES = np.array([0, 1, 2, 4, 6, 9, 12, 15])  # the points at which the pumps may move
_RIM_WEIGHT = 100.0


class Prediction:
    """Steps through the horizon, and adds up the Gauss-Newton Hessian and the gradient of the levels' cost.

    The cost is that of reweighted least squares. The unknowns are the changes of the plan.
    """

    def __init__(self, model: Model, task: Task, gains: Mapping[str, Array], lanes: int) -> None:
        ca, plant = model.ca, task.plant
        self.model, self.limited = model, limited_tanks(task)
        grids = per_lane(
            functools.partial(_grid, task), gains["horizon"], gains["trend_time"], gains["inflow_frequency"]
        )
        self.seconds, weights, inflow_reach = (np.repeat(part, lanes // len(part), axis=0) for part in grids)
        self.size = size = len(MOVES) * len(plant.pump_names)
        self.places = triangle(size)
        sensors, limited = len(plant.measured), len(self.limited)

        state = Symbols(ca, x=model.states, slopes=model.states * size, hessian=size * (size + 1) // 2, gradient=size)
        constants = Symbols(
            ca,
            disturbances=model.disturbances + 2 * sensors,
            plan=size,
            setpoints=weights.shape[-1] * len(plant.controlled),
            assumed=2,
            softness=1,
            limit_weight=1,
            limits=2 * limited,
        )
        point = Symbols(ca, seconds=1, implicitness=1, move=len(MOVES), forecast=weights.shape[-1], inflow_reach=2)
        outputs = Symbols(ca, rows=limited * size, room=2 * limited)
        after, soft_limits = self._next_point(state, constants, point)
        arguments = [state.vector, constants.vector, point.vector]
        function = ca.Function("predict", arguments, [state.joined(**after), outputs.joined(**soft_limits)])
        self.recurrence = recurrence = Recurrence(function, lanes, POINTS)
        self.state, self.outputs = state.views(recurrence.state), outputs.views(recurrence.outputs)

        self.constants = given = constants.views(recurrence.constants)
        given.assumed[:, :1], given.assumed[:, 1:] = gains["assumed_lag"], gains["assumed_delay"]
        given.softness[:] = gains["softness"]
        if limited:
            # As in the tracking cost, where an error within the softness weighs 1/softness.
            given.limit_weight[:] = gains["limit_weight"] / gains["softness"]
            given.limits[:] = narrowed_limits(task, gains["clearance"]).reshape(-1, 2 * limited)
        points = point.views(recurrence.inputs)
        points.seconds[:] = self.seconds[..., None]
        points.implicitness[:] = np.where(self.seconds <= 3 * plant.spec.dt, 0.5, 0.65)[..., None]
        points.move[:] = np.eye(len(MOVES))[np.searchsorted(MOVES, np.arange(POINTS), "right") - 1]
        points.forecast[:] = weights
        points.inflow_reach[:] = inflow_reach

    def _next_point(
        self, state: Symbols, constants: Symbols, point: Symbols
    ) -> tuple[dict[str, Expression], dict[str, Expression]]:
        model, ca, plant = self.model, self.model.ca, self.model.plant
        tanks, pumps, heights = len(plant.heights), len(plant.pump_names), plant.heights
        controlled, limited = plant.controlled.tolist(), self.limited.tolist()

        d = constants.disturbances[: model.disturbances]
        trends_and_swings = ca.reshape(constants.disturbances[model.disturbances :], -1, 2)
        d[: len(plant.measured)] += trends_and_swings @ point.inflow_reach
        u_by_plan = ca.kron(point.move.T, ca.SX.eye(pumps))
        x, derivatives = model.step(
            state.x, d, u_by_plan @ constants.plan, constants.assumed, point.seconds, point.implicitness
        )
        x[:tanks] = ca.fmax(x[:tanks], 0)
        slopes = derivatives(ca.reshape(state.slopes, model.states, self.size), of_u=u_by_plan)
        levels, level_slopes = x[:tanks], slopes[:tanks, :]

        targets = ca.reshape(constants.setpoints, len(controlled), -1) @ point.forecast
        errors = (levels[controlled] - targets) / heights[controlled]
        excess = ca.fmax(levels / heights - 1, 0)
        weights, pulls = _RIM_WEIGHT * (excess > 0), _RIM_WEIGHT * excess
        tracking = 1 / ca.sqrt(errors**2 + constants.softness**2)
        weights[controlled] += tracking
        pulls[controlled] += tracking * errors
        weighted_slopes = ca.diag(weights * point.seconds / heights**2) @ level_slopes
        after = {
            "x": x,
            "slopes": slopes,
            "hessian": state.hessian + to_triangle(level_slopes.T @ weighted_slopes),
            "gradient": state.gradient + level_slopes.T @ (pulls * point.seconds / heights),
        }
        if not limited:
            return after, {"rows": ca.SX(0, 1), "room": ca.SX(0, 1)}
        scale = ca.diag(ca.sqrt(constants.limit_weight * point.seconds) / heights[limited])
        room = ca.reshape(constants.limits, -1, 2) - ca.repmat(levels[limited], 1, 2)
        return after, {"rows": (scale @ level_slopes[limited, :]).T, "room": scale @ room}

    def cost(self, estimate: Array, plan: Array, setpoints: Array) -> tuple[Array, Array]:
        """The upper triangle of the Hessian, and the gradient. They may be changed, and last until the next call."""
        self.recurrence.state[:] = 0
        self.state.x[:], self.constants.disturbances[:] = np.split(estimate, [self.model.states], axis=1)
        self.constants.plan[:], self.constants.setpoints[:] = plan, setpoints.reshape(len(plan), -1)
        self.recurrence.run()
        return self.state.hessian, self.state.gradient

    def soft_limits(self) -> tuple[Array, ...]:
        """The weighted rows `[lane, row, unknown]` of the level limits, and their room `[lane, 2, row]`, if any."""
        if not len(self.limited):
            return ()
        lanes = len(self.outputs.rows)
        room = self.outputs.room.reshape(lanes, POINTS, 2, -1).swapaxes(1, 2)
        return self.outputs.rows.reshape(lanes, -1, self.size), room.reshape(lanes, 2, -1)


def _grid(task: Task, horizon: float, trend_time: float, frequency: float) -> list[Array]:
    """For each point: its step's length, its set-points' weights, and what an inflow's trend and swing have added."""
    seconds = task.dt * stretching_steps(POINTS, horizon / task.dt)
    ends = np.cumsum(seconds)
    middles = ends - seconds / 2
    inflow_reach = expm(inflow_dynamics(trend_time, frequency) * middles[:, None, None])[:, 0, 1:]
    return [seconds, forecast(task, ends), inflow_reach]
