"""What every aid has in common."""

from typing import ClassVar

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Reading, Task
from tank_gym.policies.declared_gains import Gain


class Aid:
    """A block between the environment and a policy, with one gain. It lasts for one episode, or one batch of them.

    Parameters
    ----------
    task : Task
        The task of the policy.
    gain : ndarray
        The value of the aid's gain. While tuning, it has a row for each episode.
    first : Reading
        The episode's first reading.
    """

    name: ClassVar[str]
    gain_name: ClassVar[str]
    optional: ClassVar[bool] = True
    """Whether a policy can run without it. An optional aid is off unless its gain is given, and above zero."""

    def __init__(self, task: Task, gain: Array, first: Reading) -> None:
        raise NotImplementedError

    @classmethod
    def declare_gain(cls, task: Task) -> Gain | None:
        """The aid's gain on this task, or None where the aid can do nothing."""
        raise NotImplementedError

    @classmethod
    def describe(cls, task: Task) -> str:
        """The aid's name in a table."""
        return cls.name

    def adjust_reading(self, reading: Reading) -> Reading:
        """The reading that the policy gets."""
        return reading

    def adjust_settings(self, wanted: Array, last: Array) -> Array:
        """The settings that the pumps get, from those that the policy wants and those of the last step."""
        return wanted


class LevelAid(Aid):
    """An aid that changes the measured levels, and corrects the errors to match."""

    def __init__(self, task: Task, gain: Array, first: Reading) -> None:
        self.controlled_sensors = np.searchsorted(task.plant.measured, task.plant.controlled)
        self.levels = first.levels

    def next_levels(self, measured: Array) -> Array:
        """The levels that the policy gets now. `self.levels` holds those that it got in the last step."""
        raise NotImplementedError

    def adjust_reading(self, reading: Reading) -> Reading:
        self.levels = self.next_levels(reading.levels)
        error_change = (reading.levels - self.levels)[..., self.controlled_sensors]
        return reading._replace(levels=self.levels.copy(order="K"), errors=reading.errors + error_change)
