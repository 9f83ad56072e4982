"""What a model-based law assumes beyond the nominal plant. Each assumption is a tuned gain, and off unless given.

None of them depends on an episode: a law learns nothing of the hidden values that an episode draws.
"""

import numpy as np

from tank_baselines.law import NON_NEGATIVE, POSITIVE
from tank_gym import Gain, Plant, Task
from tank_gym.arrays import Array


def lag_gains(task: Task) -> dict[str, Gain]:
    """A lag and a delay on every pump. They stand for all that the nominal plant lacks, in the sensors too.

    The delay enters as a first-order Padé approximation.
    """
    period = task.plant.spec.dt
    seconds = Gain(0.0, 0.1 * period, 12 * period, limits=NON_NEGATIVE, unit="s")
    return {"assumed_lag": seconds, "assumed_delay": seconds}


def inflow_gains(task: Task) -> dict[str, Gain]:
    """The model of the unknown inflow into each measured tank.

    The inflow has a trend (its rate of change), which decays with the time constant `trend_time`. With
    `inflow_frequency`, the trend is a damped oscillation at that angular frequency, so that the inflow returns from
    where the trend has taken it. Disturbances of a tank that is not controlled are taken to be `uncontrolled_noise`
    times as large as those of a controlled one.
    """
    plant = task.plant
    period = plant.spec.dt
    has_uncontrolled_sensors = len(plant.measured) > len(plant.controlled)
    return {
        "trend_time": Gain(20 * period, 5 * period, 250 * period, limits=POSITIVE, unit="s"),
        "inflow_frequency": Gain(0.0, 0.005 / period, 0.3 / period, limits=NON_NEGATIVE, unit="rad/s"),
        "uncontrolled_noise": Gain(1.0, 0.1, 5, tuned=has_uncontrolled_sensors, limits=POSITIVE),
    }


def inflow_dynamics(trend_time: float, frequency: float) -> Array:
    """A in dx/dt = A·x, where x holds the inflow, its trend, and the trend's quadrature.

    The quadrature is the second state of the oscillation: the integral of the trend, times the frequency.
    """
    return np.array(
        [
            [0, 1, 0],
            [0, -1 / trend_time, -frequency],
            [0, frequency, 0],
        ]
    )


def disturbance_sizes(plant: Plant, uncontrolled_noise: Array | float) -> Array:
    """`[..., sensor]`: the relative size of each measured tank's disturbances."""
    return np.where(np.isin(plant.measured, plant.controlled), 1.0, uncontrolled_noise)
