"""The first-order sliding-mode controller."""

from collections.abc import Collection

import numpy as np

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
        usual = super().declare_aids(task)
        return usual if _is_fed_directly(task) else [*usual, "observer"]

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        gains = {"eta": Gain(np.ones(len(task.plant.pump_names)), 0.2, 1, limits=(0, 1))}
        if not _is_fed_directly(task):
            gains["lead"] = Gain(5 * task.dt, 0.5 * task.dt, 100 * task.dt, limits=POSITIVE, unit="s")
            if not _input_gain(task)[0].any(axis=1).all():
                raise NotApplicable(f"it needs a pump at most one tank away, and {task.plant.name} has none.")
        return gains

    def start(self, reading: Reading) -> None:
        self.Lg, self.indirect = _input_gain(self.task)

    def control(self, reading: Reading) -> Array:
        plant = self.task.plant
        sigma = -reading.errors
        if "lead" in self.gains:
            rate = rates_without_pumps(plant, reading.levels)[..., plant.controlled] - reading.setpoint_rates
            sigma = sigma + self.indirect * self.gains["lead"] * rate
        on = (1 - np.sign(dot(sigma, self.Lg))) / 2
        return plant.pump_min + on * self.gains["eta"] * (plant.pump_max - plant.pump_min)


def _is_fed_directly(task: Task) -> bool:
    return bool(pump_rates(task.plant)[task.plant.controlled].any(axis=1).all())


def _input_gain(task: Task) -> tuple[Array, Array]:
    """Lgσ, up to a factor in each row, and which rows are those of tanks that no pump feeds directly."""
    plant, direct = task.plant, pump_rates(task.plant)
    slopes = orifice_sizes(plant) / np.sqrt(np.maximum(plant.equilibrium().levels, 1e-2)) / plant.network.area[:, None]
    indirect = direct[plant.controlled].sum(axis=1) == 0
    return np.where(indirect[:, None], (slopes @ direct)[plant.controlled], direct[plant.controlled]), indirect
