"""An action as a move of the pumps from where they stand. Stored agents depend on these numbers."""

import numpy as np
from gymnasium.spaces import Box

from tank_gym import Task
from tank_gym.arrays import Array

_UNIT = 0.08  # of an action, whose range is 2
BOUND = float(np.arcsinh(2 / _UNIT))  # the move through a pump's whole range


def move_space(task: Task) -> Box:
    return Box(-BOUND, BOUND, task.action_space.shape, np.float32)


def moved(task: Task, observations: Array, moves: Array) -> Array:
    """The action after these moves. The scale is fine near zero, where travel is saved, and coarse far from it."""
    last = task.action(task.read(observations).pumps)
    return np.clip(last + _UNIT * np.sinh(np.clip(moves, -BOUND, BOUND), dtype=float), -1, 1).astype(np.float32)
