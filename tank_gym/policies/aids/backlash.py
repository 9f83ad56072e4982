"""Backlash, which keeps sensor noise from moving the pumps. It is tuned only where pump travel has a price."""

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Reading, Task
from tank_gym.policies.aids.aid import Aid, LevelAid
from tank_gym.policies.declared_gains import Gain

# A setting this near to a limit, as a share of half the pump's range, counts as at the limit. This allows for rounding.
_AT_A_LIMIT = 1e-6


class Gap(LevelAid):
    """A level in the reading moves only when its sensor leaves a band of ±`gap` of the tank's height around it."""

    name = gain_name = "gap"

    @classmethod
    def declare_gain(cls, task: Task) -> Gain:
        return Gain(0.0, low=1e-4, high=0.03, tuned=task.travel_price > 0, limits=(0, 1))

    def __init__(self, task: Task, gain: Array, first: Reading) -> None:
        super().__init__(task, gain, first)
        self.band = np.asfortranarray(gain * task.plant.heights[task.plant.measured])

    def next_levels(self, measured: Array) -> Array:
        return _backlash(self.levels, measured, self.band)


class Slack(Aid):
    """A pump moves only when the wanted setting leaves a band of ±`slack` of the pump's range around it.

    A setting at a limit passes at once. Otherwise a policy that saturates its own output could never reach the limit.
    """

    name = gain_name = "slack"

    @classmethod
    def declare_gain(cls, task: Task) -> Gain:
        return Gain(0.0, low=3e-4, high=0.3, tuned=task.travel_price > 0, limits=(0, 1))

    def __init__(self, task: Task, gain: Array, first: Reading) -> None:
        low, high = task.plant.pump_min, task.plant.pump_max
        self.band = np.asfortranarray(gain * (high - low))
        self.middle = (high + low) / 2
        self.half_range = (1 - _AT_A_LIMIT) * (high - low) / 2

    def adjust_settings(self, wanted: Array, last: Array) -> Array:
        is_between_limits = np.abs(wanted - self.middle) < self.half_range
        band = self.band * is_between_limits  # 0 at a limit
        return _backlash(last, wanted, band)


def _backlash(output: Array, signal: Array, band: Array) -> Array:
    """The output, moved just far enough to lie within the band around the signal."""
    return np.minimum(np.maximum(output, signal - band), signal + band)
