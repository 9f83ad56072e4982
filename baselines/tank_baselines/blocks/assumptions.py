"""What a model-based law assumes beyond the nominal plant. Each assumption is a tuned gain, and off unless given.

None of them depends on an episode: a law learns nothing of the hidden values that an episode draws.
"""

import numpy as np

from tank_gym import Gain, Plant, Task
from tank_gym.arrays import Array


def lag_gains(task: Task) -> dict[str, Gain]:
    """A lag and a delay on every pump, which stand for all those that the nominal plant lacks, the sensors' too.

    The delay enters as a first-order Padé approximation.
    """
    period = task.plant.spec.dt
    return dict.fromkeys(("assumed_lag", "assumed_delay"), Gain(0.0, 0.1 * period, 12 * period, True, (0, 1e9), "s"))


def inflow_gains(task: Task) -> dict[str, Gain]:
    """The model of the unknown inflow into each measured tank.

    The inflow has a trend, which dies out over `trend_time`. With `inflow_frequency`, what the trend has added also
    swings back, as a damped oscillation at that angular frequency. Disturbances of a tank that is not controlled are
    taken to be `uncontrolled_noise` times as large as those of a controlled one.
    """
    plant, period = task.plant, task.plant.spec.dt
    has_uncontrolled_sensors = len(plant.measured) > len(plant.controlled)
    return {
        "trend_time": Gain(20 * period, 5 * period, 250 * period, limits=(1e-9, 1e9), unit="s"),
        "inflow_frequency": Gain(0.0, 0.005 / period, 0.3 / period, limits=(0, 1e9), unit="rad/s"),
        "uncontrolled_noise": Gain(1.0, 0.1, 5, tuned=has_uncontrolled_sensors, limits=(1e-9, 1e9)),
    }


def inflow_dynamics(trend_time: float, frequency: float) -> Array:
    """A in dx/dt = A·x, where x holds the inflow, its trend, and the part that swings back times the frequency."""
    return np.array([[0, 1, 0], [0, -1 / trend_time, -frequency], [0, frequency, 0]])


def disturbance_sizes(plant: Plant, uncontrolled_noise: Array | float) -> Array:
    """`[..., sensor]`: the relative size of each measured tank's disturbances."""
    return np.where(np.isin(plant.measured, plant.controlled), 1.0, uncontrolled_noise)
