"""Backlash, which keeps sensor noise from moving the pumps. It is tuned only where a move has a price."""

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Reading, Task
from tank_gym.policies.aids.aid import Aid, LevelAid
from tank_gym.policies.gains import Gain

_AT_A_LIMIT = 1e-6  # of a range, for the rounding in a policy that saturates its own output


class Gap(LevelAid):
    """A level in the reading moves only when its sensor leaves a band of ±`gap` of the tank's height around it."""

    name = gain_name = "gap"

    @classmethod
    def declare_gain(cls, task: Task) -> Gain:
        return Gain(0.0, 1e-4, 0.03, tuned=task.travel_price > 0, limits=(0, 1))

    def __init__(self, task: Task, gain: Array, first: Reading) -> None:
        super().__init__(task, gain, first)
        self.band = np.asfortranarray(gain * task.plant.heights[task.plant.measured])

    def follow(self, measured: Array) -> Array:
        return _within(self.levels, measured, self.band)


class Slack(Aid):
    """A pump moves only when the wanted setting leaves a band of ±`slack` of the pump's range around it.

    A setting at a limit passes at once. Otherwise a policy that saturates its own output could never get there.
    """

    name = gain_name = "slack"

    @classmethod
    def declare_gain(cls, task: Task) -> Gain:
        return Gain(0.0, 3e-4, 0.3, tuned=task.travel_price > 0, limits=(0, 1))

    def __init__(self, task: Task, gain: Array, first: Reading) -> None:
        low, high = task.plant.pump_min, task.plant.pump_max
        self.band = np.asfortranarray(gain * (high - low))
        self.middle, self.reach = (high + low) / 2, (1 - _AT_A_LIMIT) * (high - low) / 2

    def settings(self, wanted: Array, last: Array) -> Array:
        is_inside = np.abs(wanted - self.middle) < self.reach
        return _within(last, wanted, self.band * is_inside)


def _within(output: Array, signal: Array, band: Array) -> Array:
    """The output, moved just far enough to lie within the band around the signal."""
    return np.minimum(np.maximum(output, signal - band), signal + band)
