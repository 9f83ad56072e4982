"""Hints for a policy that seems to answer in the wrong unit."""

import numpy as np

from tank_gym.arrays import Array
from tank_gym.plant import Plant

_MOSTLY, _NEARLY_ALWAYS = 0.7, 0.9  # shares of the steps; a law that chatters between the limits stays near a half
_WELL_BEYOND = 1.5

ACTIONS_OUT_OF_RANGE = (
    "its answers look like pump settings, and an action runs from -1 to 1, so convert them with task.action()"
)
STUCK_AT_A_LIMIT = (
    "a pump stood at one limit nearly all the time, so check the unit: control() and a program answer in the "
    "pumps' own, and a function from -1 to 1"
)


def unit_hint(answers: Array, plant: Plant) -> str:
    """From `answers[episode, step, pump]`, which are the actions before they saturate."""
    fit_the_pumps = np.all((answers >= plant.pump_min) & (answers <= plant.pump_max))
    if np.mean(answers > 1) > _MOSTLY or (fit_the_pumps and answers.max() > _WELL_BEYOND):
        return ACTIONS_OUT_OF_RANGE
    shares_at_a_limit = np.mean([answers <= -1, answers >= 1], axis=(1, 2))
    return STUCK_AT_A_LIMIT if shares_at_a_limit.max() > _NEARLY_ALWAYS else ""
