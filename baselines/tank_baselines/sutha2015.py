"""Sutha et al. (2015): sliding modes that steer each lower tank through its upper tank."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tank_baselines.blocks.filters import GrunwaldLetnikov
from tank_baselines.blocks.plumbing import (
    Drive,
    orifice_sizes,
    pump_rates,
    rates_without_pumps,
    upper_tanks,
)
from tank_baselines.law import NON_NEGATIVE, POSITIVE, FullStateLaw, switch
from tank_gym import Gain, InputError, Reading, Task
from tank_gym.arrays import Array, dot

_FLOOR = 0.05  # cm, under the levels and heads that eq. 12 divides by

# Low (0), medium (1) or high (2) switching, by the level's third of the tank (rows) and the error's region.
_SWITCHING_LEVELS = np.array([[0, 0, 1], [0, 1, 2], [0, 2, 2]])


class CrossSMC(FullStateLaw):
    """Sutha 2015, eq. 12 and 13: on S = x2 + m·x1, the pump of the upper tank makes dS/dt = -α·sgn(S).

    x1 is the error, and x2 its rate in the design model of eq. 4, where the direct feeds are constant.

    Departures: those constant voltages are the equilibrium for the present set-points. Eq. 12 switches on S1 and
    eq. 13 on S2, where the paper prints the reverse. The coupling keeps its sign, where the paper takes h1 > h2.
    Levels and heads have a floor of 0.05 cm.
    """

    source = "Sutha 2015"

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        plant = task.plant
        drive, period = Drive.of(plant, upper_tanks(plant)), plant.spec.dt
        # The acceleration that the upper tank's pump gives the lower tank, with 1 cm above.
        reach = orifice_sizes(plant)[plant.controlled, drive.tanks] / plant.network.area[plant.controlled]
        reach = reach * drive.authority(plant) / 2
        return {
            "m": Gain(np.full(len(reach), 0.14 / period), 0.005 / period, 2 / period, limits=POSITIVE, unit="1/s"),
            "alpha": Gain(0.4 * reach, 0.005 * reach, 5 * reach, limits=NON_NEGATIVE, unit="cm/s²"),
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
        # [link, tank]: the weights of the levels in the head that drives each link
        self.heads = network.is_level_driven[:, None] * (network.leaves - network.is_two_way[:, None] * network.enters)
        self.K = orifice_sizes(plant)[plant.controlled, self.drive.tanks] / network.area[plant.controlled]
        self.setpoints = np.full_like(reading.setpoints, np.nan)

    def control(self, reading: Reading) -> Array:
        plant, network, upper = self.task.plant, self.task.plant.network, self.drive.tanks
        if not np.array_equal(reading.setpoints, self.setpoints):
            self.setpoints = reading.setpoints
            resting = np.clip(
                np.nan_to_num(plant.steady_state_at(reading.setpoints).pumps), plant.pump_min, plant.pump_max
            )
            self.constant_feed = dot(network.pump_flows(resting), self.direct.T)

        rates = rates_without_pumps(plant, reading.levels)
        rates[..., plant.controlled] += self.constant_feed
        S, cancelling = self.surface(-reading.errors, rates[..., plant.controlled] - reading.setpoint_rates)

        # Eq. 5 and 6: dx2/dt = f + b·V
        slopes = network.size / (2 * np.sqrt(np.maximum(np.abs(dot(reading.levels, self.heads.T)), _FLOOR)))
        f = dot(slopes * dot(rates, self.heads.T), self.into_lower)
        b = self.K * self.drive.rates / (2 * np.sqrt(np.maximum(reading.levels[..., upper], _FLOOR)))
        V = -(cancelling + f + self.gains["alpha"] * self.switching(S, reading)) / b
        return self.drive.command(V, reading.pumps, plant)


class FractionalSMC(CrossSMC):
    """Sutha 2015, eq. 15, 20 and 21: `CrossSMC` on S = m·x1 + D^(order-1)·x2, cancelling m·D^(1-order)·x2.

    Departures, beyond those of `CrossSMC`: the Grünwald–Letnikov sums of eq. 3 stop after `memory` seconds, so that a
    step's cost is bounded. The fractional derivative acts on m·x2 alone, as in eq. 17.
    """

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        return super().own_gains(task) | {
            "order": Gain(1.05, 0.6, 1.6, limits=(-1e9, 1e9)),
            "memory": Gain(50 * task.plant.spec.dt, 1e-3, 1e7, tuned=False),
        }

    def __init__(self, task: Task, gains: Mapping[str, Any] | None = None) -> None:
        super().__init__(task, gains)
        if not np.all((self.gains["order"] > 0) & (self.gains["order"] < 2)):
            raise InputError(
                f"gain 'order' is {self.gains['order'].squeeze()}. Keep it between 0 and 2: on the surface the error "
                "follows D^order·e = -m·e, which is stable only there."
            )

    def start(self, reading: Reading) -> None:
        super().start(reading)
        order, window = self.gains["order"], (self.task.dt, self.gains["memory"].item(), reading.errors.shape)
        self.integral, self.derivative = GrunwaldLetnikov(order - 1, *window), GrunwaldLetnikov(1 - order, *window)

    def surface(self, x1: Array, x2: Array) -> tuple[Array, Array]:
        return self.gains["m"] * x1 + self.integral(x2), self.gains["m"] * self.derivative(x2)


class MultiLevelSMC(CrossSMC):
    """Sutha 2015, eq. 24 and 25 on the surface of `CrossSMC`: α·sgn(S) becomes α·|S|·sgn(S), scaled and smoothed.

    Departures, beyond those of `CrossSMC`: the printed term |S|/g0·exp(-t/g0) has no sign and dies out. It is read
    as the prose has it: S passed through the lag 1/(g0·s + 1), at a switching level (`low`, `medium` or 1) that three
    level regions by three error regions pick. Our copy lacks the tables, so ours stand in: the error regions end at
    `small_error` and at four times that. Without `magnitude`, the sign of S stands in for S.
    """

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        period, height = task.plant.spec.dt, task.plant.heights[task.plant.controlled].min()
        return super().own_gains(task) | {
            "alpha": Gain(
                np.full(len(task.plant.controlled), 0.9 / period),
                0.005 / period,
                20 / period,
                True,
                NON_NEGATIVE,
                unit="1/s",
            ),
            "magnitude": switch(True),
            "low": Gain(0.8, 0.02, 1, limits=(0, 1)),
            "medium": Gain(0.9, 0.1, 1, limits=(0, 1)),
            "small_error": Gain(0.01 * height, 0.001 * height, 0.1 * height, limits=POSITIVE, unit="cm"),
            "g0": Gain(0.5 * period, 0.1 * period, 20 * period, limits=POSITIVE, unit="s"),
        }

    def start(self, reading: Reading) -> None:
        super().start(reading)
        self.smoothed, self.keeps_magnitude = np.zeros_like(reading.errors), self.is_on("magnitude")

    def remarks(self) -> list[str]:
        return ["switching on the sign alone, where the paper keeps |S|"] * (not self.is_on("magnitude"))

    def switching(self, S: Array, reading: Reading) -> Array:
        plant, gains = self.task.plant, self.gains
        third = np.digitize((reading.levels / plant.heights)[..., plant.controlled], (1 / 3, 2 / 3))
        size = np.abs(reading.errors) / gains["small_error"]
        picked = _SWITCHING_LEVELS[third, (size > 1).astype(int) + (size > 4)]
        level = np.where(picked == 0, gains["low"], np.where(picked == 1, gains["medium"], 1.0))
        self.smoothed = self.smoothed - np.expm1(-self.task.dt / gains["g0"]) * (
            level * (S if self.keeps_magnitude else np.sign(S)) - self.smoothed
        )
        return self.smoothed


class MultiLevelFractionalSMC(MultiLevelSMC, FractionalSMC):
    """Sutha 2015, eq. 24 and 25: the switching of `MultiLevelSMC` on the surface of `FractionalSMC`."""
