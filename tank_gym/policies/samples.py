"""Riding out a bad sample."""

import numpy as np
from numpy.typing import ArrayLike

from tank_gym.arrays import Array
from tank_gym.environments import Reading, Task


class SampleHold:
    """Replaces what is NaN or infinite in an observation by its last good value, so that no memory is spoilt.

    Before there is one, the plant is taken to be at its operating point.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        self.last: Array | None = None

    def __call__(self, observation: ArrayLike) -> Array:
        observation = np.asarray(observation)
        is_good = np.isfinite(observation)
        self.last = observation.copy(order="K") if is_good.all() else self._mended(observation, is_good)
        return self.last

    def _mended(self, observation: Array, is_good: Array) -> Array:
        task, plant = self.task, self.task.plant
        is_known = np.isfinite(task.read(observation).errors)
        last = self._at_the_operating_point() if self.last is None else self.last
        reading = task.read(np.where(is_good, observation, last))
        # A held error would not follow a change of its set-point.
        levels = reading.levels[..., np.searchsorted(plant.measured, plant.controlled)]
        errors = np.where(is_known, reading.errors, reading.setpoints - levels)
        return np.where(is_good, observation, task.observation(reading._replace(errors=errors)))

    def _at_the_operating_point(self) -> Array:
        plant = self.task.plant
        levels, pumps = plant.equilibrium()
        setpoints = levels[plant.controlled]
        return self.task.observation(Reading(levels[plant.measured], setpoints, 0 * setpoints, 0 * setpoints, pumps))
