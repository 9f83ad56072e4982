"""How well a log determines each parameter, and what to do with those that it does not."""

import numpy as np

from tank_gym.arrays import Array
from tank_gym.fitting.findings import Fitted
from tank_gym.fitting.problem import Problem, Solution
from tank_gym.fitting.residuals import correlation_length, typical_error
from tank_gym.fitting.search import refine

_MAX_DETERMINED_ERROR = 0.4  # a standard error, as a share of the parameter's value or of its scale
# A singular value below this share of the largest is within the error of the finite differences. It is replaced by
# one so small that the parameters along its direction count as not determined.
_MIN_RELATIVE_SINGULAR_VALUE = 3e-5
_UNDETERMINED_SINGULAR_VALUE = 1e-3
_MIN_VARIANCE = 1e-2  # of the scaled errors, so that a log without noise does not seem to determine everything
_IMPERFECTION_ENDINGS = (".offset", ".curvature", ".dead_zone", ".delay", ".lag")  # of keys; 0 in an ideal rig
_SAME_ERROR_FACTOR = 1.02  # about what a few useless parameters gain by chance


def standard_errors(solution: Solution) -> Array:
    """Of each coordinate. They are widened by the number of rows over which the errors stay correlated."""
    problem, point = solution
    errors, jacobian = problem.linearise(point)
    errors_by_row = np.zeros(problem.has_reading.shape)
    errors_by_row[problem.has_reading] = errors
    degrees_of_freedom = max(len(errors) - len(point), 1)
    variance = max(errors @ errors / degrees_of_freedom, _MIN_VARIANCE)

    # The covariance is variance · (JᵀJ)⁻¹. The small factor R of J = QR has the same singular values as J.
    _, singular_values, directions = np.linalg.svd(np.linalg.qr(jacobian, "r"))
    singular_values = np.pad(singular_values, (0, len(point) - len(singular_values)))
    is_reliable = singular_values > _MIN_RELATIVE_SINGULAR_VALUE * singular_values.max()
    singular_values = np.where(is_reliable, singular_values, _UNDETERMINED_SINGULAR_VALUE)
    inverse_diagonal = ((directions / singular_values[:, None]) ** 2).sum(axis=0)
    return np.sqrt(correlation_length(errors_by_row) * variance * inverse_diagonal)


def estimates_of(solution: Solution) -> dict[str, Fitted]:
    """The value and the standard error of each unknown, by key."""
    values = solution.values
    estimates = {}
    for unknown, coordinate_error in zip(solution.problem.unknowns, standard_errors(solution), strict=True):
        value = values[unknown.key]
        # The error of a logarithmic coordinate is relative to the value.
        error = float(coordinate_error) * (unknown.scale or value)
        is_determined = bool(coordinate_error < _MAX_DETERMINED_ERROR)
        estimates[unknown.key] = Fitted(unknown.initial, value, error, is_determined)
    return estimates


def reset_undetermined(solution: Solution) -> tuple[Solution, dict[str, Fitted]]:
    """Reset the imperfections that the log cannot determine, unless that makes the fit worse.

    They go back to the template's values, or else to 0. Returns the solution and its estimates.
    """
    problem = solution.problem
    estimates = estimates_of(solution)
    template_values = {
        parameter.key: parameter.initial
        for parameter in problem.parameters
        if parameter.key.endswith(_IMPERFECTION_ENDINGS) and not estimates[parameter.key].determined
    }
    if not template_values:
        return solution, estimates

    zeros = dict.fromkeys(template_values, 0.0)
    still_free = [parameter for parameter in problem.parameters if parameter.key not in template_values]
    with_empty_tanks = solution.values | {level.key: 0.0 for level in problem.start_parameters}
    max_error = _SAME_ERROR_FACTOR * typical_error(solution.errors())
    for reset_values in (template_values, zeros):
        smaller_problem = Problem(problem.template.replace(reset_values), still_free, problem.log, problem.rows)
        for first_guess in (solution.values, with_empty_tanks):
            simpler = refine(smaller_problem, first_guess)
            if typical_error(simpler.errors()) < max_error:
                # The old standard errors stay: fixing a parameter does not make those that depend on it better known.
                values = simpler.values | reset_values
                return simpler, {key: estimate._replace(value=values[key]) for key, estimate in estimates.items()}
    return solution, estimates
