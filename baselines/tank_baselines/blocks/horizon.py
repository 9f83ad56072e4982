"""Prediction horizons whose steps are short at first and longer later."""

import functools

import numpy as np

from tank_gym.arrays import Array

_GROWTH_FACTORS = np.linspace(1, 4, 3001)  # from one step to the next, 0.001 apart


def growing_steps(count: int, periods: float) -> Array:
    """`count` whole numbers of periods that start at 1, grow geometrically, and add up to about `periods`."""
    candidates = _candidates(count)
    misfit = np.abs(candidates.sum(axis=1) - periods)
    return candidates[np.argmin(misfit)]


@functools.cache
def _candidates(count: int) -> Array:
    """`[growth factor, step]`: the steps' lengths."""
    return np.round(_GROWTH_FACTORS[:, None] ** np.arange(count))


def active_moves(move_points: Array, points: int) -> Array:
    """The number of the move that holds at each of a horizon's points, if the pumps move at `move_points`."""
    return np.searchsorted(move_points, np.arange(points), "right") - 1
