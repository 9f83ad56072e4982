"""Protecting a policy from a sample that is NaN or infinite."""

import numpy as np
from numpy.typing import ArrayLike

from tank_gym.arrays import Array
from tank_gym.environments import Reading, Task


class SampleHold:
    """Replaces each NaN or infinite entry of an observation by its last good value.

    Otherwise one bad sample would stay in a policy's memory, such as an integral, for the rest of the episode.
    Until there is a good value, the plant is taken to be at its operating point.
    """

    def __init__(self, task: Task) -> None:
        self.task = task
        self.last: Array | None = None

    def __call__(self, observation: ArrayLike) -> Array:
        observation = np.asarray(observation)
        is_good = np.isfinite(observation)
        if is_good.all():
            self.last = observation.copy(order="K")
        else:
            self.last = self._repair(observation, is_good)
        return self.last

    def _repair(self, observation: Array, is_good: Array) -> Array:
        task = self.task
        plant = task.plant
        is_error_good = np.isfinite(task.read(observation).errors)
        last = self._at_the_operating_point() if self.last is None else self.last
        reading = task.read(np.where(is_good, observation, last))
        # A bad error is computed again and not held, so that it follows a change of its set-point.
        controlled_levels = reading.levels[..., np.searchsorted(plant.measured, plant.controlled)]
        errors = np.where(is_error_good, reading.errors, reading.setpoints - controlled_levels)
        repaired = task.observation(reading._replace(errors=errors))
        return np.where(is_good, observation, repaired)

    def _at_the_operating_point(self) -> Array:
        plant = self.task.plant
        levels, pumps = plant.equilibrium()
        setpoints = levels[plant.controlled]
        zeros = 0 * setpoints
        reading = Reading(levels[plant.measured], setpoints, setpoint_rates=zeros, errors=zeros, pumps=pumps)
        return self.task.observation(reading)
