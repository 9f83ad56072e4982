"""Level limits as soft constraints, for the laws that plan."""

import numpy as np

from tank_gym import Gain, Task
from tank_gym.arrays import Array


def limited_tanks(task: Task) -> Array:
    return np.flatnonzero(np.isfinite(task.level_min) | np.isfinite(task.level_max))


def limit_gains(task: Task) -> dict[str, Gain]:
    if not len(limited := limited_tanks(task)):
        return {}
    height = task.plant.heights[limited].min()
    return {
        "limit_weight": Gain(100.0, 1, 1e4, limits=(1e-9, 1e9)),
        "clearance": Gain(0.003 * height, 0, 0.02 * height, limits=(0, height), unit="cm"),
    }


def narrowed_limits(task: Task, clearance: Array) -> Array:
    """`[..., 2, limited tank]`, drawn in by `clearance[..., 1]` cm, but never past each other."""
    limits = np.array([task.level_min, task.level_max])[:, limited_tanks(task)]
    return limits + np.array([[1], [-1]]) * np.minimum(clearance[..., None], (limits[1] - limits[0]) / 2)
