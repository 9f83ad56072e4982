"""The first-order sliding-mode controller."""

from collections.abc import Collection

import numpy as np

from tank_baselines.blocks.linear_model import MIN_ORIFICE_HEAD
from tank_baselines.blocks.plumbing import orifice_sizes, pump_rates, rates_without_pumps
from tank_baselines.law import POSITIVE, Law
from tank_gym import Gain, NotApplicable, Reading, Task
from tank_gym.arrays import Array, dot


class SMC(Law):
    """Aranda-Cetraro 2023, eq. 14: a pump is at |η| where σᵀ·Lgσ < 0, and else at its lower limit.

    `eta` gives |η| as a share of the pump's range; the paper's is 1.

    Departure: where no pump feeds a controlled tank directly, Lgσ is zero for σ = e and eq. 14 never switches.
    Such a tank takes σ = e + lead·de/dt, with the rate from the model and Lgσ at the operating point.
    """

    source = "Aranda-Cetraro 2023"

    @classmethod
    def declare_aids(cls, task: Task) -> Collection[str]:
        aids = super().declare_aids(task)
        if _is_fed_directly(task):
            return aids
        return [*aids, "observer"]  # the model's de/dt needs every level

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        gains = {"eta": Gain(np.ones(len(task.plant.pump_names)), 0.2, 1, limits=(0, 1))}
        if not _is_fed_directly(task):
            gains["lead"] = Gain(5 * task.dt, 0.5 * task.dt, 100 * task.dt, limits=POSITIVE, unit="s")
            Lg, _ = _input_gain(task)
            if not Lg.any(axis=1).all():
                raise NotApplicable(f"it needs a pump at most one tank away, and {task.plant.name} has none.")
        return gains

    def start(self, reading: Reading) -> None:
        self.Lg, self.is_indirect = _input_gain(self.task)

    def control(self, reading: Reading) -> Array:
        plant = self.task.plant
        sigma = -reading.errors
        if "lead" in self.gains:
            rate = rates_without_pumps(plant, reading.levels)[..., plant.controlled] - reading.setpoint_rates
            sigma = sigma + self.is_indirect * self.gains["lead"] * rate
        relay = (1 - np.sign(dot(sigma, self.Lg))) / 2  # 1 where σᵀ·Lgσ is negative, and 0 where it is positive
        return plant.pump_min + relay * self.gains["eta"] * (plant.pump_max - plant.pump_min)


def _is_fed_directly(task: Task) -> bool:
    """Whether every controlled tank gets water straight from a pump."""
    return bool(pump_rates(task.plant)[task.plant.controlled].any(axis=1).all())


def _input_gain(task: Task) -> tuple[Array, Array]:
    """Lgσ, up to a factor in each row, and which rows are those of tanks that no pump feeds directly."""
    plant = task.plant
    direct = pump_rates(plant)
    roots = np.sqrt(np.maximum(plant.equilibrium().levels, MIN_ORIFICE_HEAD))
    rate_by_level = orifice_sizes(plant) / roots / plant.network.area[:, None]
    through_one_tank = rate_by_level @ direct
    is_indirect = direct[plant.controlled].sum(axis=1) == 0
    Lg = np.where(is_indirect[:, None], through_one_tank[plant.controlled], direct[plant.controlled])
    return Lg, is_indirect
