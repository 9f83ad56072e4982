"""Using the set-points that a scenario announces."""

import numpy as np

from tank_gym import Reading, Task
from tank_gym.arrays import Array

# Without a preview, a ramp is taken to go on for this many default periods, since nobody knows when it ends.
_RAMP_PERIODS = 10


def known_setpoints(reading: Reading) -> Array:
    """`[..., entry, tank]`: the set-points, then the preview, or else their rates."""
    ahead = reading.upcoming if reading.upcoming.size else reading.setpoint_rates[..., None, :]
    return np.concatenate([reading.setpoints[..., None, :], ahead], axis=-2)


def forecast(task: Task, times: Array) -> Array:
    """`[time, entry]`: the weights of `known_setpoints` in the set-points at these times from now."""
    if not len(task.preview_times):
        return np.column_stack([np.ones_like(times), np.minimum(times, _RAMP_PERIODS * task.plant.spec.dt)])
    known = np.append(0, task.preview_times)
    return np.column_stack([np.interp(times, known, entry) for entry in np.eye(len(known))])


class Anticipation:
    """Shows a law the set-points of `seconds` from now, as if they were the present ones."""

    def __init__(self, task: Task, seconds: Array) -> None:
        self.spacing, last = task.preview_times[0], len(task.preview_times)
        place = np.minimum(seconds / self.spacing, last)
        before = np.minimum(place.astype(int), last - 1)
        self.part, self.is_early = place - before, seconds > 0
        # The two points around that time, and a neighbour whose slope tells a ramp from a step.
        neighbour = np.where(before > 0, before - 1, min(1, last - 1))
        self.points = np.concatenate([before, before + 1, neighbour, neighbour + 1], axis=-1)

    def __call__(self, reading: Reading) -> Reading:
        known = known_setpoints(reading)
        lanes = (np.arange(len(known))[:, None],) if self.points.ndim > 1 else (...,)
        first, second, third, fourth = np.moveaxis(known[*lanes, self.points, :], -2, 0)
        setpoints = np.asfortranarray(first + self.part * (second - first))
        rise, beside = second - first, fourth - third
        rates = (rise * beside > 0) * np.copysign(np.minimum(np.abs(rise), np.abs(beside)), rise) / self.spacing
        return reading._replace(
            setpoints=setpoints,
            setpoint_rates=np.asfortranarray(np.where(self.is_early, rates, reading.setpoint_rates)),
            errors=reading.errors + (setpoints - reading.setpoints),
        )
