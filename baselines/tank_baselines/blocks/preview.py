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
