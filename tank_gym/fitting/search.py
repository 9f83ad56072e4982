"""Finding the best point of a fit, from a template that may be far off."""

from collections.abc import Mapping

import numpy as np

from tank_gym.arrays import Array
from tank_gym.fitting.problem import Problem, Solution
from tank_gym.fitting.residuals import correlated_rows, noise_in, root_mean_square

EXPLORED_ROWS = 2500
_RESTARTS = 12
_EXPLAINED = 1.3  # errors within this factor of the noise leave nothing to search for


def explore(problem: Problem, restarts: int = _RESTARTS, values: Mapping[str, float] | None = None) -> Solution:
    """Start from the template, or `values`, and its best rescaling; then from around the best while errors remain."""
    best, cost = problem.solve(problem.point(values or {}), 40)
    random = np.random.default_rng(0)
    for attempt in range(restarts):
        errors = Solution(problem, best).errors()
        if not np.any(root_mean_square(errors) > _EXPLAINED * noise_in(errors) + 1e-4):
            break
        scattered = best * (attempt % 2) + random.normal(0, 0.3, (32, len(best)))
        trials = np.clip(scattered if attempt else _rescalings(problem), problem.low, problem.high)
        point, other = problem.solve(trials[np.argmin((problem.errors(trials) ** 2).sum(axis=0))], 40)
        if other < cost:
            best, cost = point, other
    return Solution(problem, best)


def _rescalings(problem: Problem) -> Array:
    """The template made faster or slower, and fuller or emptier. A tank that overflows gives no slope to follow."""
    keys = [parameter.key for parameter in (*problem.parameters, *problem.starts)]
    outlets = np.array([key.startswith(("orifices", "couplings")) and key.endswith(".area") for key in keys])
    gains = np.array([key.endswith(".gain") for key in keys])
    speeds, fills = np.meshgrid(np.linspace(-3.5, 3.5, 11), np.linspace(-3.5, 3.5, 17))
    return speeds.reshape(-1, 1) * (outlets | gains) + fills.reshape(-1, 1) * gains


def polish(problem: Problem, values: Mapping[str, float], rounds: int = 2) -> Solution:
    """Weigh each sensor by the size of its own errors, and converge."""
    point = problem.point(values)
    for _ in range(rounds):
        spread = root_mean_square(Solution(problem, point).errors())
        problem.spread = np.fmax(spread, 1e-4 * problem.template.heights[problem.template.measured])
        point, _ = problem.solve(point, 25)
    return Solution(problem, point)


def standard_errors(problem: Problem, point: Array) -> Array:
    """Of each coordinate, widened by the number of rows over which the errors stay correlated."""
    errors, jacobian = problem.linearise(point)
    table = np.zeros(problem.known.shape)
    table[problem.known] = errors
    stretch = correlated_rows(table)
    _, strengths, directions = np.linalg.svd(np.linalg.qr(jacobian, "r"))
    strengths = np.pad(strengths, (0, len(point) - len(strengths)))
    # Directions this weak are within the error of the finite differences.
    strengths = np.where(strengths > 3e-5 * strengths.max(), strengths, 1e-3)
    variance = max(errors @ errors / max(len(errors) - len(point), 1), 1e-2)
    return np.sqrt(stretch * variance * ((directions / strengths[:, None]) ** 2).sum(axis=0))
