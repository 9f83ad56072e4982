"""An agent's output as a move of the pumps from their last setting. Stored agents depend on these numbers."""

import numpy as np
from gymnasium.spaces import Box

from tank_gym import Task
from tank_gym.arrays import Array

_SCALE = 0.08  # a move m changes the action, which runs from -1 to 1, by _SCALE·sinh(m)
MAX_MOVE = float(np.arcsinh(2 / _SCALE))  # the move through a pump's whole range


def move_space(task: Task) -> Box:
    return Box(-MAX_MOVE, MAX_MOVE, task.action_space.shape, np.float32)


def action_after(task: Task, observations: Array, moves: Array) -> Array:
    """The action after these moves. The scale is fine near zero, where travel is saved, and coarse far from it."""
    last_action = task.action(task.read(observations).pumps)
    change = _SCALE * np.sinh(np.clip(moves, -MAX_MOVE, MAX_MOVE), dtype=float)
    return np.clip(last_action + change, -1, 1).astype(np.float32)
