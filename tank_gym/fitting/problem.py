"""A fit as a least-squares problem."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from tank_gym.arrays import Array
from tank_gym.fitting.parameters import Parameter, plant_at
from tank_gym.fitting.prediction import Predictor
from tank_gym.logs import Log
from tank_gym.plant import Plant

_STEP = 3e-4  # of the finite differences; well above the simulator's rounding
_PULL = 0.1  # toward the template; it only decides what the log cannot


class Problem:
    """The first `rows` of a log. A point holds the parameters' coordinates, then those of the starting levels."""

    def __init__(self, template: Plant, parameters: Sequence[Parameter], log: Log, rows: int) -> None:
        self.template, self.parameters, self.log, self.rows = template, parameters, log, rows
        self.starts = _starting_levels(template, log.pumps[0], log.readings[:rows])
        self.predictor = Predictor(template, log.time[:rows], log.pumps[:rows])
        self.measured = log.readings[:rows]
        self.known = np.isfinite(self.measured)
        self.spread = 0.005 * template.heights[template.measured]  # the size of each sensor's errors
        self.low, self.high = np.transpose([parameter.bounds() for parameter in (*parameters, *self.starts)])

    def values(self, point: Array) -> dict[str, float]:
        return {p.key: p.value(float(x)) for p, x in zip((*self.parameters, *self.starts), point, strict=True)}

    def point(self, values: Mapping[str, float]) -> Array:
        """The template's, with these values where it has their keys."""
        coordinates = [p.coordinate(values.get(p.key, p.start)) for p in (*self.parameters, *self.starts)]
        return np.clip(coordinates, self.low, self.high)

    def plant(self, point: Array) -> Plant:
        return plant_at(self.template, self.parameters, point[: len(self.parameters)])

    def levels(self, point: Array) -> Array:
        return np.array([start.value(x) for start, x in zip(self.starts, point[len(self.parameters) :], strict=True)])

    def predict(self, points: Array) -> Array:
        """`[row, sensor, point]`"""
        return self.predictor(
            [self.plant(point) for point in points], np.array([self.levels(point) for point in points])
        )

    def errors(self, points: Array) -> Array:
        """`[reading, point]`, in units of each sensor's `spread`."""
        predicted = self.predict(points)
        predicted -= self.measured[..., None]
        predicted /= self.spread[:, None]
        return predicted[self.known]

    def linearise(self, point: Array) -> tuple[Array, Array]:
        """The errors and their Jacobian, from one batch with a lane for each coordinate."""
        steps = np.where(point + _STEP > self.high, -_STEP, _STEP)
        errors = self.errors(np.vstack([point, point + np.diag(steps)]))
        return errors[:, 0], (errors[:, 1:] - errors[:, :1]) / steps

    def solve(self, point: Array, evaluations: int) -> tuple[Array, float]:
        """The nearest minimum, and its sum of squares."""
        jacobian = np.zeros(0)

        def residuals(x: Array) -> Array:
            nonlocal jacobian
            errors, slopes = self.linearise(x)
            jacobian = np.vstack([slopes, _PULL * np.eye(len(x))])
            return np.concatenate([errors, _PULL * x])

        # SciPy asks for the Jacobian only where it has just asked for the residuals.
        inside = np.clip(point, self.low + 1e-3, self.high - 1e-3)
        found = least_squares(
            residuals, inside, lambda x: jacobian, (self.low, self.high), ftol=1e-6, xtol=1e-6, max_nfev=evaluations
        )
        return found.x, 2 * float(found.cost)


class Solution(NamedTuple):
    problem: Problem
    point: Array

    @property
    def values(self) -> dict[str, float]:
        return self.problem.values(self.point)

    @property
    def plant(self) -> Plant:
        return self.problem.plant(self.point)

    def errors(self) -> Array:
        """`[row, sensor]` in cm."""
        return self.problem.predict(self.point[None])[..., 0] - self.problem.measured

    def whole_run(self) -> tuple[Array, Array]:
        """The readings and every tank's level, on through the held-out rows, of which it uses the pumps alone."""
        log, template = self.problem.log, self.problem.template
        predictor, plants = Predictor(template, log.time, log.pumps), [self.plant]
        levels = predictor.levels(plants, self.problem.levels(self.point)[None], np.arange(len(template.heights)))
        return predictor.sensed(plants, levels.take(template.measured, axis=1))[..., 0], levels[..., 0]


def _starting_levels(template: Plant, pumps: Array, rows: Array) -> list[Parameter]:
    guesses = np.clip(template.equilibrium(pumps).levels, 0.05 * template.heights, 0.8 * template.heights)
    for tank, name, readings in zip(template.measured, template.measured_names, rows.T, strict=True):
        sensor, known = template.spec.sensors[name], readings[np.isfinite(readings)]
        if len(known):
            guesses[tank] = max(known[0] - sensor.offset / sensor.gain, 0)
    return [
        Parameter(f"start.{name}", float(guess), True, float(height), 0)
        for name, guess, height in zip(template.tank_names, guesses, template.heights, strict=True)
    ]
