"""Using the set-points that a scenario announces."""

import numpy as np

from tank_gym import Reading, Task
from tank_gym.arrays import Array

# Without a preview, a ramp is taken to go on for this many default periods, since nobody knows when it ends.
_RAMP_PERIODS = 10


def known_setpoints(reading: Reading) -> Array:
    """`[..., entry, tank]`. Entry 0 is the set-points. The preview follows, or without one the set-points' rates."""
    future = reading.upcoming if reading.upcoming.size else reading.setpoint_rates[..., None, :]
    return np.concatenate([reading.setpoints[..., None, :], future], axis=-2)


def forecast_weights(task: Task, times: Array) -> Array:
    """`[time, entry]`: the weights on `known_setpoints` that give the set-points at these times from now."""
    if not len(task.preview_times):
        ramp_times = np.minimum(times, _RAMP_PERIODS * task.plant.spec.dt)
        return np.column_stack([np.ones_like(times), ramp_times])
    known_times = np.append(0, task.preview_times)
    # Interpolation is linear, so an entry's weights are the interpolation of its unit vector.
    return np.column_stack([np.interp(times, known_times, unit) for unit in np.eye(len(known_times))])
