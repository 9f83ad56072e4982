"""Hints for a policy that seems to answer in the wrong unit."""

import numpy as np

from tank_gym.arrays import Array
from tank_gym.plant import Plant

# Shares of the steps. A law that chatters between the limits spends about half of them at each, and gets no hint.
_MOSTLY = 0.7
_NEARLY_ALWAYS = 0.9
_FAR_ABOVE_RANGE = 1.5  # an action ends at 1

ACTIONS_OUT_OF_RANGE = (
    "its answers look like pump settings, and an action runs from -1 to 1, so convert them with task.action()"
)
STUCK_AT_A_LIMIT = (
    "a pump stood at one limit nearly all the time, so check the unit: control() and a program answer in the "
    "pumps' own, and a function from -1 to 1"
)


def unit_hint(actions: Array, plant: Plant) -> str:
    """A remark on `actions[episode, step, pump]` as they were before saturation. Empty if they look right."""
    are_mostly_too_high = np.mean(actions > 1) > _MOSTLY
    are_valid_settings = np.all((actions >= plant.pump_min) & (actions <= plant.pump_max))
    if are_mostly_too_high or (are_valid_settings and actions.max() > _FAR_ABOVE_RANGE):
        return ACTIONS_OUT_OF_RANGE
    shares_at_a_limit = np.mean([actions <= -1, actions >= 1], axis=(1, 2))  # [limit, pump]
    return STUCK_AT_A_LIMIT if shares_at_a_limit.max() > _NEARLY_ALWAYS else ""
