"""Sutha et al. (2015): sliding modes that steer each lower tank through its upper tank."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tank_baselines.blocks.filters import GrunwaldLetnikov
from tank_baselines.blocks.plumbing import Actuators, orifice_sizes, pump_rates, rates_without_pumps, upper_tanks
from tank_baselines.law import ANY_SIGN, NON_NEGATIVE, POSITIVE, FullStateLaw, switch
from tank_gym import Gain, InputError, Reading, Task
from tank_gym.arrays import Array, dot

_MIN_HEAD = 0.05  # cm; eq. 12 divides by the roots of levels and heads

_LOW, _MEDIUM, _HIGH = 0, 1, 2
# The switching level for a small, a medium and a large error.
_SWITCHING_LEVELS = np.array(
    [
        [_LOW, _LOW, _MEDIUM],  # with the water in the lowest third of the tank
        [_LOW, _MEDIUM, _HIGH],  # in the middle third
        [_LOW, _HIGH, _HIGH],  # in the highest third
    ]
)
_LARGE_ERROR = 4  # times `small_error`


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
        period = plant.spec.dt
        actuators = Actuators.of(plant, upper_tanks(plant))
        K = orifice_sizes(plant)[plant.controlled, actuators.tanks] / plant.network.area[plant.controlled]
        # The acceleration that the upper tank's pump gives the lower tank, with 1 cm above.
        acceleration = K * actuators.authority(plant) / 2
        return {
            "m": Gain(np.full(len(K), 0.14 / period), 0.005 / period, 2 / period, limits=POSITIVE, unit="1/s"),
            "alpha": Gain(
                0.4 * acceleration, 0.005 * acceleration, 5 * acceleration, limits=NON_NEGATIVE, unit="cm/s²"
            ),
        }

    def surface(self, x1: Array, x2: Array) -> tuple[Array, Array]:
        """S, and the term that cancels the rate of m·x1."""
        return x2 + self.gains["m"] * x1, self.gains["m"] * x2

    def switching(self, S: Array, reading: Reading) -> Array:
        """The switching term, which α multiplies."""
        return np.sign(S)

    def start(self, reading: Reading) -> None:
        plant = self.task.plant
        network = plant.network
        self.actuators = Actuators.of(plant, upper_tanks(plant))
        area = network.area[plant.controlled]
        # The rise of each lower tank for a cm³ from a pump [loop, pump], and for a cm³ through a link [link, loop]
        self.rise_by_pump = pump_rates(plant)[plant.controlled] / network.gain
        self.rise_by_link = (network.enters - network.leaves)[:, plant.controlled] / area
        # [link, tank]: the weights of the levels in the head that drives each link
        back_pressure = network.is_two_way[:, None] * network.enters
        self.head_by_level = network.is_level_driven[:, None] * (network.leaves - back_pressure)
        self.K = orifice_sizes(plant)[plant.controlled, self.actuators.tanks] / area
        self.setpoints = np.full_like(reading.setpoints, np.nan)  # those for which `constant_feed` was computed

    def _direct_feed_at(self, setpoints: Array) -> Array:
        """The rise in cm/s that the pumps give the lower tanks directly, in the steady state at these set-points."""
        plant = self.task.plant
        steady_pumps = np.nan_to_num(plant.steady_state_at(setpoints).pumps)
        steady_pumps = np.clip(steady_pumps, plant.pump_min, plant.pump_max)
        return dot(plant.network.pump_flows(steady_pumps), self.rise_by_pump.T)

    def control(self, reading: Reading) -> Array:
        plant = self.task.plant
        if not np.array_equal(reading.setpoints, self.setpoints):
            self.setpoints = reading.setpoints
            self.constant_feed = self._direct_feed_at(reading.setpoints)

        rates = rates_without_pumps(plant, reading.levels)
        rates[..., plant.controlled] += self.constant_feed
        x1 = -reading.errors
        x2 = rates[..., plant.controlled] - reading.setpoint_rates
        S, cancelling = self.surface(x1, x2)

        # Eq. 5 and 6: dx2/dt = f + b·V
        heads = np.maximum(np.abs(dot(reading.levels, self.head_by_level.T)), _MIN_HEAD)
        head_rates = dot(rates, self.head_by_level.T)
        flow_by_head = plant.network.size / (2 * np.sqrt(heads))
        f = dot(flow_by_head * head_rates, self.rise_by_link)
        upper_levels = np.maximum(reading.levels[..., self.actuators.tanks], _MIN_HEAD)
        b = self.K * self.actuators.input_gain / (2 * np.sqrt(upper_levels))
        V = -(cancelling + f + self.gains["alpha"] * self.switching(S, reading)) / b
        return self.actuators.command(V, reading.pumps, plant)


class FractionalSMC(CrossSMC):
    """Sutha 2015, eq. 15, 20 and 21: `CrossSMC` on S = m·x1 + D^(order-1)·x2, cancelling m·D^(1-order)·x2.

    Departures, beyond those of `CrossSMC`: the Grünwald–Letnikov sums of eq. 3 stop after `memory` seconds, so that a
    step's cost is bounded. The fractional derivative acts on m·x2 alone, as in eq. 17.
    """

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        return super().own_gains(task) | {
            "order": Gain(1.05, 0.6, 1.6, limits=ANY_SIGN),
            "memory": Gain(50 * task.plant.spec.dt, 1e-3, 1e7, tuned=False),
        }

    def __init__(self, task: Task, gains: Mapping[str, Any] | None = None) -> None:
        super().__init__(task, gains)
        order = self.gains["order"]
        if not np.all((order > 0) & (order < 2)):
            raise InputError(
                f"gain 'order' is {order.squeeze()}. Keep it between 0 and 2: on the surface the error "
                "follows D^order·e = -m·e, which is stable only there."
            )

    def start(self, reading: Reading) -> None:
        super().start(reading)
        order = self.gains["order"]
        memory = self.gains["memory"].item()
        self.surface_operator = GrunwaldLetnikov(order - 1, self.task.dt, memory, reading.errors.shape)
        self.cancelling_operator = GrunwaldLetnikov(1 - order, self.task.dt, memory, reading.errors.shape)

    def surface(self, x1: Array, x2: Array) -> tuple[Array, Array]:
        m = self.gains["m"]
        return m * x1 + self.surface_operator(x2), m * self.cancelling_operator(x2)


class MultiLevelSMC(CrossSMC):
    """Sutha 2015, eq. 24 and 25 on the surface of `CrossSMC`: α·sgn(S) becomes α·|S|·sgn(S), scaled and smoothed.

    Departures, beyond those of `CrossSMC`: the printed term |S|/g0·exp(-t/g0) has no sign and decays to zero. It
    is read as the paper's text describes it: S passed through the lag 1/(g0·s + 1), at a switching level (`low`,
    `medium` or 1) from a table of three level regions by three error regions. Our copy of the paper lacks the tables,
    so we use our own: the error regions end at `small_error` and at four times that. Without `magnitude`, the sign of
    S replaces S.
    """

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        plant = task.plant
        period = plant.spec.dt
        height = plant.heights[plant.controlled].min()
        alpha = np.full(len(plant.controlled), 0.9 / period)
        return super().own_gains(task) | {
            "alpha": Gain(alpha, 0.005 / period, 20 / period, limits=NON_NEGATIVE, unit="1/s"),
            "magnitude": switch(True),
            "low": Gain(0.8, 0.02, 1, limits=(0, 1)),
            "medium": Gain(0.9, 0.1, 1, limits=(0, 1)),
            "small_error": Gain(0.01 * height, 0.001 * height, 0.1 * height, limits=POSITIVE, unit="cm"),
            "g0": Gain(0.5 * period, 0.1 * period, 20 * period, limits=POSITIVE, unit="s"),
        }

    def start(self, reading: Reading) -> None:
        super().start(reading)
        self.keeps_magnitude = self.is_on("magnitude")
        self.lag_step = -np.expm1(-self.task.dt / self.gains["g0"])  # the share of the way that it goes in a period
        self.smoothed = np.zeros_like(reading.errors)

    def remarks(self) -> list[str]:
        if self.is_on("magnitude"):
            return []
        return ["switching on the sign alone, where the paper keeps |S|"]

    def switching(self, S: Array, reading: Reading) -> Array:
        signal = S if self.keeps_magnitude else np.sign(S)
        scaled = self._switching_level(reading) * signal
        self.smoothed = self.smoothed + self.lag_step * (scaled - self.smoothed)
        return self.smoothed

    def _switching_level(self, reading: Reading) -> Array:
        """`low`, `medium` or 1 for each loop."""
        plant = self.task.plant
        fullness = (reading.levels / plant.heights)[..., plant.controlled]
        level_region = np.digitize(fullness, (1 / 3, 2 / 3))
        error_size = np.abs(reading.errors) / self.gains["small_error"]
        error_region = (error_size > 1).astype(int) + (error_size > _LARGE_ERROR)
        chosen = _SWITCHING_LEVELS[level_region, error_region]
        medium_or_high = np.where(chosen == _MEDIUM, self.gains["medium"], 1.0)
        return np.where(chosen == _LOW, self.gains["low"], medium_or_high)


class MultiLevelFractionalSMC(MultiLevelSMC, FractionalSMC):
    """Sutha 2015, eq. 24 and 25: the switching of `MultiLevelSMC` on the surface of `FractionalSMC`."""
