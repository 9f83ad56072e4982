"""The levels along a plan, and the quadratic model of their cost."""

import functools
from collections.abc import Mapping

import numpy as np
from scipy.linalg import expm

from tank_baselines.blocks.assumptions import inflow_dynamics
from tank_baselines.blocks.horizon import active_moves, growing_steps
from tank_baselines.blocks.limits import limited_tanks, tightened_limits
from tank_baselines.blocks.preview import forecast_weights
from tank_baselines.nmpc.model import DAMPED, SECOND_ORDER, Model
from tank_baselines.nmpc.symbols import Expression, Symbols, to_triangle, triangle_indices, triangle_size
from tank_gym import Task
from tank_gym.arrays import Array
from tank_gym.compiling import Recurrence
from tank_gym.policies import per_lane

POINTS = 20  # of the horizon, at which the cost is evaluated
MOVE_POINTS = np.array([0, 1, 2, 4, 6, 9, 12, 15])  # the points at which the pumps may move
_RIM_WEIGHT = 100.0  # of the squared share of its height by which a level is above the rim
_MAX_UNDAMPED_STEP = 3  # in default periods


class Prediction:
    """Steps through the horizon, and adds up the Gauss-Newton Hessian and the gradient of the levels' cost.

    The cost is that of reweighted least squares. The unknowns are the changes of the plan, which holds the model's
    input u after each move.
    """

    def __init__(self, model: Model, task: Task, gains: Mapping[str, Array], lanes: int) -> None:
        ca = model.ca
        plant = task.plant
        self.model = model
        self.limited = limited_tanks(task)
        self.unknowns = len(MOVE_POINTS) * len(plant.pump_names)
        self.hessian_indices = triangle_indices(self.unknowns)
        self.step_seconds, forecast, inflow_response = _grids(task, gains, lanes)
        forecast_entries = forecast.shape[-1]

        # The recurrence has a stage for each point. `sensitivity` is the derivative of x by the plan.
        state = Symbols(
            ca,
            x=model.states,
            sensitivity=model.states * self.unknowns,
            hessian=triangle_size(self.unknowns),
            gradient=self.unknowns,
        )
        constants = Symbols(
            ca,
            disturbances=model.disturbances + 2 * len(plant.measured),  # with the trends and their quadratures
            plan=self.unknowns,
            setpoints=forecast_entries * len(plant.controlled),
            assumed=2,
            softness=1,
            limit_weight=1,
            limits=2 * len(self.limited),
        )
        point = Symbols(
            ca, seconds=1, implicitness=1, is_active_move=len(MOVE_POINTS), forecast=forecast_entries, inflow_response=2
        )
        outputs = Symbols(ca, rows=len(self.limited) * self.unknowns, row_bounds=2 * len(self.limited))

        x, sensitivity = self._step(state, constants, point)
        hessian, gradient = self._cost_with_point(x, sensitivity, state, constants, point)
        rows, row_bounds = self._soft_constraints_at(x, sensitivity, constants, point)
        function = ca.Function(
            "predict",
            [state.vector, constants.vector, point.vector],
            [
                state.joined(x=x, sensitivity=sensitivity, hessian=hessian, gradient=gradient),
                outputs.joined(rows=rows, row_bounds=row_bounds),
            ],
        )
        self.recurrence = Recurrence(function, lanes, POINTS)
        self.state = state.views(self.recurrence.state)
        self.constants = constants.views(self.recurrence.constants)
        self.points = point.views(self.recurrence.inputs)
        self.outputs = outputs.views(self.recurrence.outputs)

        self._set_constants(task, gains)
        self._set_points(forecast, inflow_response)

    def _set_constants(self, task: Task, gains: Mapping[str, Array]) -> None:
        constants = self.constants
        constants.assumed[:, :1] = gains["assumed_lag"]
        constants.assumed[:, 1:] = gains["assumed_delay"]
        constants.softness[:] = gains["softness"]
        if len(self.limited):
            # As in the tracking cost, where an error within the softness weighs 1/softness.
            constants.limit_weight[:] = gains["limit_weight"] / gains["softness"]
            constants.limits[:] = tightened_limits(task, gains["clearance"]).reshape(-1, 2 * len(self.limited))

    def _set_points(self, forecast: Array, inflow_response: Array) -> None:
        points = self.points
        is_short = self.step_seconds <= _MAX_UNDAMPED_STEP * self.model.plant.spec.dt
        points.seconds[:] = self.step_seconds[..., None]
        points.implicitness[:] = np.where(is_short, SECOND_ORDER, DAMPED)[..., None]
        points.is_active_move[:] = np.eye(len(MOVE_POINTS))[active_moves(MOVE_POINTS, POINTS)]
        points.forecast[:] = forecast
        points.inflow_response[:] = inflow_response

    def _step(self, state: Symbols, constants: Symbols, point: Symbols) -> tuple[Expression, Expression]:
        """x and its sensitivity at the next point."""
        model = self.model
        ca = model.ca
        network = model.plant.network
        d = constants.disturbances[: model.disturbances]
        trends_and_quadratures = ca.reshape(constants.disturbances[model.disturbances :], -1, 2)
        d[: len(model.plant.measured)] += trends_and_quadratures @ point.inflow_response

        u_by_plan = ca.kron(point.is_active_move.T, ca.SX.eye(network.pumps))
        u = u_by_plan @ constants.plan
        x, derivatives = model.step(state.x, d, u, constants.assumed, point.seconds, point.implicitness)
        x[: network.tanks] = ca.fmax(x[: network.tanks], 0)
        sensitivity = derivatives(ca.reshape(state.sensitivity, model.states, self.unknowns), of_u=u_by_plan)
        return x, sensitivity

    def _cost_with_point(
        self, x: Expression, sensitivity: Expression, state: Symbols, constants: Symbols, point: Symbols
    ) -> tuple[Expression, Expression]:
        """The Hessian's upper triangle and the gradient so far, with the cost at this point added."""
        ca = self.model.ca
        plant = self.model.plant
        heights = plant.heights
        controlled = plant.controlled.tolist()
        levels = x[: len(heights)]
        levels_by_plan = sensitivity[: len(heights), :]

        # For each level, in shares of its tank's height: its weight in the least squares, and the slope of its cost.
        above_rim = ca.fmax(levels / heights - 1, 0)
        weights = _RIM_WEIGHT * (above_rim > 0)
        slopes = _RIM_WEIGHT * above_rim
        setpoints = ca.reshape(constants.setpoints, len(controlled), -1) @ point.forecast
        errors = (levels[controlled] - setpoints) / heights[controlled]
        error_weights = 1 / ca.sqrt(errors**2 + constants.softness**2)
        weights[controlled] += error_weights
        slopes[controlled] += error_weights * errors

        weighted = ca.diag(weights * point.seconds / heights**2) @ levels_by_plan
        hessian = state.hessian + to_triangle(levels_by_plan.T @ weighted)
        gradient = state.gradient + levels_by_plan.T @ (slopes * point.seconds / heights)
        return hessian, gradient

    def _soft_constraints_at(
        self, x: Expression, sensitivity: Expression, constants: Symbols, point: Symbols
    ) -> tuple[Expression, Expression]:
        """This point's weighted rows of the level limits, and their bounds."""
        ca = self.model.ca
        limited = self.limited.tolist()
        if not limited:
            return ca.SX(0, 1), ca.SX(0, 1)
        row_weights = ca.diag(ca.sqrt(constants.limit_weight * point.seconds) / self.model.plant.heights[limited])
        distances_to_limits = ca.reshape(constants.limits, -1, 2) - ca.repmat(x[limited], 1, 2)
        return (row_weights @ sensitivity[limited, :]).T, row_weights @ distances_to_limits

    def cost(self, estimate: Array, plan: Array, setpoints: Array) -> tuple[Array, Array]:
        """The Hessian's upper triangle, and the gradient. The caller may change them; the next call overwrites them."""
        self.recurrence.state[:] = 0
        self.state.x[:] = estimate[:, : self.model.states]
        self.constants.disturbances[:] = estimate[:, self.model.states :]
        self.constants.plan[:] = plan
        self.constants.setpoints[:] = setpoints.reshape(len(plan), -1)
        self.recurrence.run()
        return self.state.hessian, self.state.gradient

    def soft_constraints(self) -> tuple[Array, Array] | tuple[None, None]:
        """The level limits at the last `cost`: weighted rows `[lane, row, unknown]`, and bounds `[lane, 2, row]`."""
        if not len(self.limited):
            return None, None
        lanes = len(self.outputs.rows)
        rows = self.outputs.rows.reshape(lanes, -1, self.unknowns)
        row_bounds = self.outputs.row_bounds.reshape(lanes, POINTS, 2, -1).swapaxes(1, 2)
        return rows, row_bounds.reshape(lanes, 2, -1)


def _grids(task: Task, gains: Mapping[str, Array], lanes: int) -> list[Array]:
    """The three arrays of `_grid`, with a first axis for the lanes."""
    grids = per_lane(functools.partial(_grid, task), gains["horizon"], gains["trend_time"], gains["inflow_frequency"])
    return [np.repeat(grid, lanes // len(grid), axis=0) for grid in grids]


def _grid(task: Task, horizon: float, trend_time: float, frequency: float) -> list[Array]:
    """For each point: its step's length in s, the weights of its set-points, and the response of an inflow.

    That response is what one unit of the trend, and one of its quadrature, has added by the middle of the step.
    """
    step_seconds = task.dt * growing_steps(POINTS, horizon / task.dt)
    ends = np.cumsum(step_seconds)
    middles = ends - step_seconds / 2
    transitions = expm(inflow_dynamics(trend_time, frequency) * middles[:, None, None])
    return [step_seconds, forecast_weights(task, ends), transitions[:, 0, 1:]]
