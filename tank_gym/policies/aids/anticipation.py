"""Early set-points, for a policy that does not plan along the preview."""

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Reading, Task
from tank_gym.policies.aids.aid import Aid
from tank_gym.policies.gains import Gain


class Anticipation(Aid):
    """Shows a policy the set-points of `anticipation` seconds from now, as if they were the present ones."""

    name = gain_name = "anticipation"

    @classmethod
    def declare_gain(cls, task: Task) -> Gain | None:
        if not len(task.preview_times):
            return None
        return Gain(0.0, 0, task.preview_times[-1], unit="s")

    def __init__(self, task: Task, gain: Array, first: Reading) -> None:
        self.spacing = task.preview_times[0]
        last = len(task.preview_times)
        place = np.minimum(gain / self.spacing, last)
        before = np.minimum(place.astype(int), last - 1)
        self.fraction = place - before
        self.is_early = gain > 0
        # The two points around that time, and a neighbouring pair whose slope tells a ramp from a step.
        neighbour = np.where(before > 0, before - 1, min(1, last - 1))
        self.points = np.concatenate([before, before + 1, neighbour, neighbour + 1], axis=-1)

    def reading(self, reading: Reading) -> Reading:
        known = np.concatenate([reading.setpoints[..., None, :], reading.upcoming], axis=-2)
        lanes = (np.arange(len(known))[:, None],) if self.points.ndim > 1 else (...,)
        first, second, third, fourth = np.moveaxis(known[*lanes, self.points, :], -2, 0)
        rise = second - first
        neighbouring_rise = fourth - third
        setpoints = np.asfortranarray(first + self.fraction * rise)
        smaller_rise = np.copysign(np.minimum(np.abs(rise), np.abs(neighbouring_rise)), rise)
        rates = (rise * neighbouring_rise > 0) * smaller_rise / self.spacing
        return reading._replace(
            setpoints=setpoints,
            setpoint_rates=np.asfortranarray(np.where(self.is_early, rates, reading.setpoint_rates)),
            errors=reading.errors + (setpoints - reading.setpoints),
        )
