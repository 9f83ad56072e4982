"""Sutha et al. (2015): sliding modes that steer each lower tank through its upper tank."""

import numpy as np

from tank_baselines.blocks.filters import GrunwaldLetnikov
from tank_baselines.blocks.structure import (
    Drive,
    orifice_sizes,
    pump_rates,
    rates_without_pumps,
    require_all_sensors,
    upper_tanks,
)
from tank_baselines.law import NON_NEGATIVE, POSITIVE, Law
from tank_gym import Gain, Reading, Task
from tank_gym.arrays import Array

_FLOOR = 0.05  # cm, under the levels and heads that eq. 12 divides by

# Low (0), medium (1) or high (2) switching, by the level's third of the tank (rows) and the error's region.
_SWITCHING_LEVELS = np.array([[0, 0, 1], [0, 1, 2], [0, 2, 2]])


class CrossSMC(Law):
    """Sutha 2015, eq. 12 and 13: on S = x2 + m·x1, the pump of the upper tank makes dS/dt = -α·sgn(S).

    x1 is the error, and x2 its rate in the design model of eq. 4, where the direct feeds are constant.

    Departures: those constant voltages are the equilibrium for the present set-points. Eq. 12 switches on S1 and
    eq. 13 on S2, where the paper prints the reverse. The coupling keeps its sign, where the paper takes h1 > h2.
    Levels and heads have a floor of 0.05 cm.
    """

    @classmethod
    def declare_gains(cls, task: Task) -> dict[str, Gain]:
        plant = task.plant
        require_all_sensors(plant)
        drive, period = Drive.of(plant, upper_tanks(plant)), plant.spec.dt
        # The acceleration that the upper tank's pump gives the lower tank, with 1 cm above.
        reach = orifice_sizes(plant)[plant.controlled, drive.tanks] / plant.network.area[plant.controlled]
        reach = reach * drive.authority(plant) / 2
        return {
            "m": Gain(np.full(len(reach), 0.05 / period), 0.001 / period, 1 / period, limits=POSITIVE),
            "alpha": Gain(0.05 * reach, 0.001 * reach, 2 * reach, limits=NON_NEGATIVE),
        }

    def surface(self, x1: Array, x2: Array) -> tuple[Array, Array]:
        """S, and the term that cancels the rate of m·x1."""
        return x2 + self.gains["m"] * x1, self.gains["m"] * x2

    def switching(self, S: Array, reading: Reading) -> Array:
        return np.sign(S)

    def start(self, reading: Reading) -> None:
        plant, network = self.task.plant, self.task.plant.network
        self.drive = Drive.of(plant, upper_tanks(plant))
        self.direct = pump_rates(plant)[plant.controlled] / network.gain
        self.into_lower = (network.enters - network.leaves)[:, plant.controlled] / network.area[plant.controlled]
        self.K = orifice_sizes(plant)[plant.controlled, self.drive.tanks] / network.area[plant.controlled]
        self.setpoints = np.full_like(reading.setpoints, np.nan)

    def control(self, reading: Reading) -> Array:
        plant, network, upper = self.task.plant, self.task.plant.network, self.drive.tanks
        if not np.array_equal(reading.setpoints, self.setpoints):
            self.setpoints = reading.setpoints
            resting = np.clip(np.nan_to_num(plant.holding(reading.setpoints).pumps), plant.pump_min, plant.pump_max)
            self.constant_feed = network.pump_flows(resting) @ self.direct.T

        rates = rates_without_pumps(plant, reading.levels)
        rates[..., plant.controlled] += self.constant_feed
        S, cancelling = self.surface(-reading.errors, rates[..., plant.controlled] - reading.setpoint_rates)

        # Eq. 5 and 6: dx2/dt = f + b·V
        slopes = network.size / (2 * np.sqrt(np.maximum(np.abs(reading.levels @ network.heads.T), _FLOOR)))
        f = (slopes * (rates @ network.heads.T)) @ self.into_lower
        b = self.K * self.drive.rates / (2 * np.sqrt(np.maximum(reading.levels[..., upper], _FLOOR)))
        V = -(cancelling + f + self.gains["alpha"] * self.switching(S, reading)) / b
        return self.drive.command(V, reading.pumps, plant)


class FractionalSMC(CrossSMC):
    """Sutha 2015, eq. 15, 20 and 21: `CrossSMC` on S = m·x1 + D^(order-1)·x2, cancelling m·D^(1-order)·x2.

    Departures, beyond those of `CrossSMC`: the Grünwald–Letnikov sums of eq. 3 stop after `memory` seconds, so that a
    step's cost is bounded. The fractional derivative acts on m·x2 alone, as in eq. 17.
    """

    @classmethod
    def declare_gains(cls, task: Task) -> dict[str, Gain]:
        return super().declare_gains(task) | {
            "order": Gain(0.9, 0.3, 0.99, limits=(0.01, 1)),
            "memory": Gain(50 * task.plant.spec.dt, 1e-3, 1e7, tuned=False),
        }

    def start(self, reading: Reading) -> None:
        super().start(reading)
        order, window = self.gains["order"], (self.task.dt, self.gains["memory"].item(), reading.errors.shape)
        self.integral, self.derivative = GrunwaldLetnikov(order - 1, *window), GrunwaldLetnikov(1 - order, *window)

    def surface(self, x1: Array, x2: Array) -> tuple[Array, Array]:
        return self.gains["m"] * x1 + self.integral(x2), self.gains["m"] * self.derivative(x2)


class MultiLevelSMC(CrossSMC):
    """Sutha 2015, eq. 24 and 25 on the surface of `CrossSMC`: the sign term is scaled by a table, then smoothed.

    Departures, beyond those of `CrossSMC`: the printed term |S|/g0·exp(-t/g0) has no sign and dies out, so this
    follows the prose. Three level regions by three error regions pick a switching level (`low`, `medium` or 1), and
    the lag 1/(g0·s + 1) smooths it. Our copy lacks the tables, so ours stand in: the error regions end at
    `small_error` and at four times that.
    """

    @classmethod
    def declare_gains(cls, task: Task) -> dict[str, Gain]:
        period, height = task.plant.spec.dt, task.plant.heights[task.plant.controlled].min()
        return super().declare_gains(task) | {
            "low": Gain(0.2, 0.02, 1, limits=(0, 1)),
            "medium": Gain(0.6, 0.1, 1, limits=(0, 1)),
            "small_error": Gain(0.01 * height, 0.001 * height, 0.1 * height, limits=POSITIVE),
            "g0": Gain(0.5 * period, 0.1 * period, 20 * period, limits=POSITIVE),
        }

    def start(self, reading: Reading) -> None:
        super().start(reading)
        self.smoothed = np.zeros_like(reading.errors)

    def switching(self, S: Array, reading: Reading) -> Array:
        plant, gains = self.task.plant, self.gains
        third = np.clip(3 * reading.levels / plant.heights, 0, 2)[..., plant.controlled].astype(int)
        size = np.abs(reading.errors) / gains["small_error"]
        picked = _SWITCHING_LEVELS[third, (size > 1).astype(int) + (size > 4)]
        level = np.where(picked == 0, gains["low"], np.where(picked == 1, gains["medium"], 1.0))
        self.smoothed = self.smoothed - np.expm1(-self.task.dt / gains["g0"]) * (level * np.sign(S) - self.smoothed)
        return self.smoothed


class MultiLevelFractionalSMC(MultiLevelSMC, FractionalSMC):
    """Sutha 2015, eq. 24 and 25: the switching of `MultiLevelSMC` on the surface of `FractionalSMC`."""
