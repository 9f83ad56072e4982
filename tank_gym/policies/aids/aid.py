"""What every aid has in common."""

from typing import ClassVar

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Reading, Task
from tank_gym.policies.gains import Gain


class Aid:
    """A block between the environment and a policy, with one gain. It lasts for one episode, or one batch of them.

    Parameters
    ----------
    task : Task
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

    def reading(self, reading: Reading) -> Reading:
        """What the policy gets to see."""
        return reading

    def settings(self, wanted: Array, last: Array) -> Array:
        """What the pumps get, from the settings that the policy wants and those of the last step."""
        return wanted


class LevelAid(Aid):
    """An aid that shows the policy other levels than the sensors gave, with the errors to match."""

    def __init__(self, task: Task, gain: Array, first: Reading) -> None:
        self.controlled_sensors = np.searchsorted(task.plant.measured, task.plant.controlled)
        self.levels = first.levels

    def follow(self, measured: Array) -> Array:
        """The levels to show now, where `self.levels` holds those of the last step."""
        raise NotImplementedError

    def reading(self, reading: Reading) -> Reading:
        self.levels = self.follow(reading.levels)
        held_back = (reading.levels - self.levels)[..., self.controlled_sensors]
        return reading._replace(levels=self.levels.copy(order="K"), errors=reading.errors + held_back)
