"""The simple linear model with which a fit is compared.

Each level is a constant, plus two first-order responses to each pump, plus two that decay from the start. The two time
constants are the best pair from a grid. The rest is linear least squares.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from tank_gym.arrays import Array
from tank_gym.logs import Log

_GRID_SIZE = 16  # time constants, from one period to the length of the fitted part
_MAX_ROWS = 2000  # of a longer log, only every few rows go into the least squares
_RANK_TOLERANCE = 1e-8  # responses with close time constants are almost linearly dependent


class LinearFit(NamedTuple):
    readings: Array  # [row, sensor], of a free run through the whole log
    time_constant: float  # in s; the typical one of the slowest level


def fit_linear_model(log: Log, rows: int) -> LinearFit:
    """Fit the model to the first `rows` of a log."""
    even_times = np.linspace(0, log.time[-1], len(log.time))
    time_constants = np.geomspace(even_times[1], log.time[rows - 1], _GRID_SIZE)
    responses = _first_order_responses(log, even_times, time_constants)

    simulated = np.full_like(log.readings, np.nan)
    log_time_constants = []  # the logarithm of each level's typical one
    for sensor, readings in enumerate(log.readings.T):
        used_rows = np.flatnonzero(np.isfinite(readings[:rows]))
        if not len(used_rows):
            continue
        used_rows = used_rows[:: len(used_rows) // _MAX_ROWS + 1]
        (fast, slow), weights = _best_pair([response[used_rows] for response in responses], readings[used_rows])
        fast_weights, slow_weights = np.split(weights[1:], 2)
        fast_part = responses[fast] @ fast_weights
        slow_part = responses[slow] @ slow_weights
        simulated[:, sensor] = weights[0] + fast_part + slow_part
        # Each time constant counts by how much its part moves. The tiny term serves a level that never moves.
        sizes = [part[:rows].std() + 1e-12 for part in (fast_part, slow_part)]
        log_time_constants.append(np.average(np.log(time_constants[[fast, slow]]), weights=sizes))
    return LinearFit(simulated, float(np.exp(max(log_time_constants, default=0))))


def _first_order_responses(log: Log, even_times: Array, time_constants: Array) -> list[Array]:
    """For each time constant, `[row, input]`: the response to each pump, and then the decay from the start."""
    period = even_times[1]
    # The row in force at each even time. The small shift keeps a rounding error from picking the row before.
    row_in_force = np.searchsorted(log.time, even_times + 1e-6 * period, "right") - 1
    pump_changes = (log.pumps - log.pumps[0])[row_in_force]
    responses = []
    for time_constant in time_constants:
        pole = np.exp(-period / time_constant)
        filtered = lfilter([0, 1 - pole], [1, -pole], pump_changes, axis=0)
        pump_responses = [np.interp(log.time, even_times, column) for column in filtered.T]
        decay = np.exp(-log.time / time_constant)
        responses.append(np.column_stack([*pump_responses, decay]))
    return responses


def _best_pair(responses: Sequence[Array], readings: Array) -> tuple[tuple[int, int], Array]:
    """The indices of the two responses that fit best, and the weights of the constant and of their columns."""
    constant = np.ones(len(readings))
    least_cost = np.inf
    for fast, slow in itertools.combinations(range(len(responses)), 2):
        regressors = np.column_stack([constant, responses[fast], responses[slow]])
        weights = np.linalg.lstsq(regressors, readings, rcond=_RANK_TOLERANCE)[0]
        cost = np.sum((regressors @ weights - readings) ** 2)
        if cost < least_cost:
            least_cost = cost
            best = (fast, slow), weights
    return best
