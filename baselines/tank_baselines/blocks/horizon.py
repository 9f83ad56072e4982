"""Prediction horizons that are fine now and coarse later."""

import numpy as np

from tank_gym.arrays import Array


def stretching_steps(count: int, periods: float) -> Array:
    """`count` whole numbers of periods that start at 1, grow geometrically, and add up to about `periods`."""
    ratios = np.linspace(1, 4, 3001)[:, None]
    lengths = np.round(ratios ** np.arange(count))
    return lengths[np.argmin(np.abs(lengths.sum(axis=1) - periods))]
