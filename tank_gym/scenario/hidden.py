"""The dynamics that an episode hides from its policy."""

from typing import NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.plant import Plant
from tank_gym.plant.links import curved_setting
from tank_gym.scenario import randomness
from tank_gym.scenario.schema import Hidden


class HiddenDraw(NamedTuple):
    """A row for each episode, with a column for each pump or tank. A pump's lag joins the true network instead."""

    delay: Array
    curve: Array
    sensor_lag: Array
    noise: Array  # a factor on the sensors' noise, in one column

    @classmethod
    def of(cls, hidden: Hidden, plant: Plant, seeds: Array) -> "HiddenDraw":
        pumps, tanks = len(plant.pump_names), len(plant.tank_names)
        return cls(
            randomness.within(hidden.pump_delay, seeds, randomness.PUMP_DELAY, pumps),
            randomness.within(hidden.pump_curve, seeds, randomness.PUMP_CURVE, pumps),
            randomness.within(hidden.sensor_lag, seeds, randomness.SENSOR_LAG, tanks),
            np.ones((len(seeds), 1)),
        )


def curved(settings: Array, curve: Array, plant: Plant) -> Array:
    """The setting at which a straight pump would give the same flow. No flow and full flow stay where they are."""
    return curved_setting(settings, curve, full_settings(plant))


def uncurved(settings: Array, curve: Array, plant: Plant) -> Array:
    """The inverse of `curved`."""
    return (
        2
        * settings
        / (1 - curve + np.sqrt(np.maximum((1 - curve) ** 2 + 4 * curve * np.abs(settings) / full_settings(plant), 0)))
    )


def full_settings(plant: Plant) -> Array:
    return np.maximum(np.abs(plant.pump_min), np.abs(plant.pump_max))
