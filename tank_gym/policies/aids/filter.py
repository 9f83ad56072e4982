"""A filter on the measurements. It is tuned only where pump travel has a price."""

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Reading, Task
from tank_gym.policies.aids.aid import LevelAid
from tank_gym.policies.declared_gains import Gain


class Filter(LevelAid):
    """The levels pass through a first-order low-pass filter with the time constant `filter`."""

    name = gain_name = "filter"

    @classmethod
    def declare_gain(cls, task: Task) -> Gain:
        period = task.plant.spec.dt
        return Gain(0.0, low=0.2 * period, high=30 * period, tuned=task.travel_price > 0, limits=(0, 1e9), unit="s")

    def __init__(self, task: Task, gain: Array, first: Reading) -> None:
        super().__init__(task, gain, first)
        with np.errstate(divide="ignore"):  # a time constant of 0 gives 1, which filters nothing
            self.smoothing_factor = -np.expm1(-task.dt / gain)

    def next_levels(self, measured: Array) -> Array:
        return self.levels + self.smoothing_factor * (measured - self.levels)
