"""Level limits as soft constraints, for the predictive laws."""

import numpy as np

from tank_baselines.law import POSITIVE
from tank_gym import Gain, Task
from tank_gym.arrays import Array


def limited_tanks(task: Task) -> Array:
    """The numbers of the tanks that have a lower or an upper level limit."""
    return np.flatnonzero(np.isfinite(task.level_min) | np.isfinite(task.level_max))


def limit_gains(task: Task) -> dict[str, Gain]:
    """The weight of a violation, and the distance that a plan keeps from the limits. No gains without limits."""
    limited = limited_tanks(task)
    if not len(limited):
        return {}
    height = task.plant.heights[limited].min()
    return {
        "limit_weight": Gain(100.0, 1, 1e4, limits=POSITIVE),
        "clearance": Gain(0.003 * height, 0, 0.02 * height, limits=(0, height), unit="cm"),
    }


def tightened_limits(task: Task, clearance: Array) -> Array:
    """`[..., 2, limited tank]`: the lower and the upper limits, each moved inwards by `clearance[..., 1]` cm.

    They never move past each other.
    """
    limits = np.array([task.level_min, task.level_max])[:, limited_tanks(task)]
    lower, upper = limits
    distance = np.minimum(clearance[..., None], (upper - lower) / 2)
    inwards = np.array([[1], [-1]])
    return limits + inwards * distance
