"""Meng, Yu, Wu and Xu (2020): integral backstepping and sliding mode, with a disturbance observer.

Each law cancels the model's flows, so it fits any plant with a pump of its own on each controlled tank.
"""

import numpy as np

from tank_baselines.blocks.anti_windup import integrate_conditionally
from tank_baselines.blocks.observer import DisturbanceObserver
from tank_baselines.blocks.plumbing import Actuators, rates_without_pumps
from tank_baselines.law import NON_NEGATIVE, FullStateLaw, switch
from tank_gym import Gain, Reading, Task
from tank_gym.arrays import Array


def _safe_bandwidth(task: Task) -> Array:
    """For each loop, a bandwidth in 1/s that is safe with the period, the longest delay and the longest lag."""
    plant = task.plant
    lag = task.dt + plant.network.delay.max() + plant.network.lag.max()
    return np.full(len(plant.controlled), 0.4 / lag)


class IntegralBackstepping(FullStateLaw):
    """Meng 2020, eq. 13: the pumps make de/dt = -k·e - c·∫e.

    Departure: with `anti_windup`, which the paper lacks, the integral stops at a pump limit.
    """

    source = "Meng 2020"

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        Actuators.of(task.plant, task.plant.controlled)  # refuses a plant that does not fit
        return cls.feedback_gains(task, _safe_bandwidth(task)) | {"anti_windup": switch(True)}

    @classmethod
    def feedback_gains(cls, task: Task, bandwidth: Array) -> dict[str, Gain]:
        """The gains that `error_rate` uses."""
        return {
            "k": Gain(bandwidth, bandwidth / 50, bandwidth * 10, limits=NON_NEGATIVE, unit="1/s"),
            "c": Gain(bandwidth**2 / 20, bandwidth**2 / 1e4, bandwidth**2 * 20, limits=NON_NEGATIVE, unit="1/s²"),
        }

    def error_rate(self, e: Array, integral: Array) -> Array:
        """The de/dt that the law asks for. The paper's e is the level less the set-point."""
        return -self.gains["k"] * e - self.gains["c"] * integral

    def disturbance(self, reading: Reading) -> Array | float:
        """d̂, the estimate of the disturbance in cm/s. It is called once a period."""
        return 0.0

    def start(self, reading: Reading) -> None:
        self.actuators = Actuators.of(self.task.plant, self.task.plant.controlled)
        self.integral = np.zeros_like(reading.errors)

    def control(self, reading: Reading) -> Array:
        plant = self.task.plant
        e = -reading.errors
        drift = rates_without_pumps(plant, reading.levels)[..., plant.controlled] + self.disturbance(reading)
        u = (reading.setpoint_rates + self.error_rate(e, self.integral) - drift) / self.actuators.input_gain
        excess = self.gains["anti_windup"] * self.actuators.excess(u, plant)
        # A larger integral lowers u, so the excess changes its sign.
        self.integral = integrate_conditionally(self.integral, self.task.dt * e, -excess)
        return self.actuators.command(u, reading.pumps, plant)


class ObserverBackstepping(IntegralBackstepping):
    """Meng 2020, eq. 20, 21 and 27: `IntegralBackstepping` less the observer's estimate d̂.

    `l1` is the paper's (h1, h3) and `l2` its (h2, h4). Departure: Table 4 prints h2 and h4 as negative, with which
    eq. 20 diverges, so they are positive here. The observer sees the pumps after saturation.
    """

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        bandwidth = _safe_bandwidth(task)
        return super().own_gains(task) | {
            "l1": Gain(bandwidth, bandwidth / 20, bandwidth * 30, limits=NON_NEGATIVE, unit="1/s"),
            "l2": Gain(bandwidth**2 / 10, bandwidth**2 / 1e3, bandwidth**2 * 100, limits=NON_NEGATIVE, unit="1/s²"),
        }

    def start(self, reading: Reading) -> None:
        super().start(reading)
        levels = reading.levels[..., self.actuators.tanks]
        self.observer = DisturbanceObserver(levels, self.gains["l1"], self.gains["l2"], self.task.dt)

    def disturbance(self, reading: Reading) -> Array:
        plant = self.task.plant
        tanks = self.actuators.tanks
        estimated = reading.levels.copy(order="K")
        estimated[..., tanks] = self.observer.state
        pumped = self.actuators.input_gain * self.actuators.inputs(reading.pumps, plant)
        model_rate = rates_without_pumps(plant, estimated)[..., tanks] + pumped
        self.observer.update(model_rate, reading.levels[..., tanks])
        return self.observer.disturbance


class ObserverSMC(ObserverBackstepping):
    """Meng 2020, eq. 34: the pumps make de/dt = -m·sgn(s) - (n + b)·e - n·b·∫e.

    The paper never defines s. Here s = e, which gives its published response. With `integral_surface` it is
    e + b·∫e, which the linear terms suggest, and which overshoots. Departures: it subtracts the estimate d̂, where
    eq. 34 prints the estimate's error; and those of `ObserverBackstepping`.
    """

    @classmethod
    def feedback_gains(cls, task: Task, bandwidth: Array) -> dict[str, Gain]:
        authority = Actuators.of(task.plant, task.plant.controlled).authority(task.plant)
        return {
            "m": Gain(authority / 50, authority / 1e4, authority * 2, limits=NON_NEGATIVE, unit="cm/s"),
            "n": Gain(bandwidth, bandwidth / 50, bandwidth * 10, limits=NON_NEGATIVE, unit="1/s"),
            "b": Gain(bandwidth / 50, bandwidth / 1e4, bandwidth, limits=NON_NEGATIVE, unit="1/s"),
            "integral_surface": switch(False),
        }

    def error_rate(self, e: Array, integral: Array) -> Array:
        m, n, b = self.gains["m"], self.gains["n"], self.gains["b"]
        s = e + self.gains["integral_surface"] * b * integral
        return -m * np.sign(s) - (n + b) * e - n * b * integral
