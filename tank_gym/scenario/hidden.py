"""The dynamics that an episode hides from its policy."""

from typing import NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.plant import Plant
from tank_gym.plant.links import curved_setting
from tank_gym.scenario import randomness
from tank_gym.scenario.schema import Hidden


class HiddenDraw(NamedTuple):
    """The values drawn for each episode. A hidden pump lag is not here, but is added to the true network's lag."""

    delay: Array  # [episode, pump], in s
    curve: Array  # [episode, pump]
    sensor_lag: Array  # [episode, tank], in s
    noise: Array  # [episode, 1]: a factor on the sensors' noise

    @classmethod
    def of(cls, hidden: Hidden, plant: Plant, seeds: Array) -> "HiddenDraw":
        pumps = len(plant.pump_names)
        tanks = len(plant.tank_names)
        return cls(
            delay=randomness.uniform_between(hidden.pump_delay, seeds, randomness.PUMP_DELAY, pumps),
            curve=randomness.uniform_between(hidden.pump_curve, seeds, randomness.PUMP_CURVE, pumps),
            sensor_lag=randomness.uniform_between(hidden.sensor_lag, seeds, randomness.SENSOR_LAG, tanks),
            noise=np.ones((len(seeds), 1)),
        )


def curved(settings: Array, curve: Array, plant: Plant) -> Array:
    """The settings at which linear pumps give the same flows as pumps with this curve do at `settings`."""
    return curved_setting(settings, curve, full_settings(plant))


def uncurved(settings: Array, curve: Array, plant: Plant) -> Array:
    """The inverse of `curved`. It solves a quadratic equation, in the form that also works for a curve of 0."""
    linear = 1 - curve
    discriminant = linear**2 + 4 * curve * np.abs(settings) / full_settings(plant)
    return 2 * settings / (linear + np.sqrt(np.maximum(discriminant, 0)))


def full_settings(plant: Plant) -> Array:
    """The largest magnitude of each pump's setting."""
    return np.maximum(np.abs(plant.pump_min), np.abs(plant.pump_max))
