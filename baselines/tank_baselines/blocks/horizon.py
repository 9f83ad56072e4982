"""Prediction horizons that are fine now and coarse later."""

import functools

import numpy as np

from tank_gym.arrays import Array


def stretching_steps(count: int, periods: float) -> Array:
    """`count` whole numbers of periods that start at 1, grow geometrically, and add up to about `periods`."""
    lengths = _candidates(count)
    return lengths[np.argmin(np.abs(lengths.sum(axis=1) - periods))]


@functools.cache
def _candidates(count: int) -> Array:
    return np.round(np.linspace(1, 4, 3001)[:, None] ** np.arange(count))
