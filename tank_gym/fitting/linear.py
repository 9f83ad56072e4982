"""The simple linear model beside which a fit is judged."""

import itertools

import numpy as np
from scipy.signal import lfilter

from tank_gym.arrays import Array
from tank_gym.logs import Log

_TIME_CONSTANTS = 16  # from one row to the whole of the fitted part
_MOST_ROWS = 2000


def linear_run(log: Log, rows: int) -> tuple[Array, float]:
    """The readings of a free run, fitted on the first `rows`, and its slowest typical time constant in s.

    Each level is a constant, plus two first-order responses to each pump and to its start. The time constants are the
    best pair of a grid, and the rest is linear least squares.
    """
    grid = np.linspace(0, log.time[-1], len(log.time))
    pumps = (log.pumps - log.pumps[0])[np.searchsorted(log.time, grid + 1e-6 * grid[1], "right") - 1]
    lags = np.geomspace(grid[1], log.time[rows - 1], _TIME_CONSTANTS)
    responses = []
    for lag in lags:
        kept = np.exp(-grid[1] / lag)
        columns = [np.interp(log.time, grid, column) for column in lfilter([0, 1 - kept], [1, -kept], pumps, axis=0).T]
        responses.append(np.column_stack([*columns, np.exp(-log.time / lag)]))
    run, slowest = np.full_like(log.readings, np.nan), []
    for sensor, readings in enumerate(log.readings.T):
        if not len(known := np.flatnonzero(np.isfinite(readings[:rows]))):
            continue
        known, least = known[:: len(known) // _MOST_ROWS + 1], np.inf
        for pair in itertools.combinations(range(len(lags)), 2):
            inputs = np.column_stack([np.ones(len(known)), *(responses[n][known] for n in pair)])
            weights = np.linalg.lstsq(inputs, readings[known], rcond=1e-8)[0]
            if (cost := np.sum((inputs @ weights - readings[known]) ** 2)) < least:
                least, best = cost, (pair, weights)
        pair, weights = best
        parts = [responses[n] @ own for n, own in zip(pair, np.split(weights[1:], 2), strict=True)]
        run[:, sensor] = weights[0] + parts[0] + parts[1]
        slowest.append(np.average(np.log(lags[list(pair)]), weights=[part[:rows].std() + 1e-12 for part in parts]))
    return run, float(np.exp(max(slowest, default=0)))
