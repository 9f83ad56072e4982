"""Early set-points, for a policy that does not plan along the preview."""

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Reading, Task
from tank_gym.policies.aids.aid import Aid
from tank_gym.policies.declared_gains import Gain


class Anticipation(Aid):
    """Shows a policy the set-points of `anticipation` seconds from now, as if they were the present ones."""

    name = gain_name = "anticipation"

    @classmethod
    def declare_gain(cls, task: Task) -> Gain | None:
        if not len(task.preview_times):
            return None
        return Gain(0.0, low=0, high=task.preview_times[-1], unit="s")

    def __init__(self, task: Task, gain: Array, first: Reading) -> None:
        # Point 0 is the present set-point, and points 1 and up are those of the preview.
        self.spacing = task.preview_times[0]
        last_point = len(task.preview_times)
        position = np.minimum(gain / self.spacing, last_point)
        before = np.minimum(position.astype(int), last_point - 1)
        self.fraction = position - before
        self.is_on = gain > 0
        # The two points around the wanted time, and a neighbouring pair whose slope tells a ramp from a step.
        neighbour = np.where(before > 0, before - 1, min(1, last_point - 1))
        self.points = np.concatenate([before, before + 1, neighbour, neighbour + 1], axis=-1)

    def adjust_reading(self, reading: Reading) -> Reading:
        before, after, neighbour_before, neighbour_after = self._setpoints_at_the_points(reading)
        rise = after - before
        setpoints = np.asfortranarray(before + self.fraction * rise)
        # A ramp rises in both intervals. A step rises in only one, and so gets the rate 0.
        neighbouring_rise = neighbour_after - neighbour_before
        is_ramp = rise * neighbouring_rise > 0
        smaller_rise = np.copysign(np.minimum(np.abs(rise), np.abs(neighbouring_rise)), rise)
        rates = is_ramp * smaller_rise / self.spacing
        return reading._replace(
            setpoints=setpoints,
            setpoint_rates=np.asfortranarray(np.where(self.is_on, rates, reading.setpoint_rates)),
            errors=reading.errors + (setpoints - reading.setpoints),
        )

    def _setpoints_at_the_points(self, reading: Reading) -> Array:
        """`[point, ..., tank]`, for the four points."""
        known = np.concatenate([reading.setpoints[..., None, :], reading.upcoming], axis=-2)
        if self.points.ndim > 1:  # during tuning, each lane has its own points
            lanes = np.arange(len(known))[:, None]
            chosen = known[lanes, self.points, :]
        else:
            chosen = known[..., self.points, :]
        return np.moveaxis(chosen, -2, 0)
