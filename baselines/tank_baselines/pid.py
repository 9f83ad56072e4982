"""Decentralised PID control, in the form that labs use."""

import numpy as np

from tank_baselines.law import NON_NEGATIVE, POSITIVE
from tank_baselines.pi import PILoops
from tank_gym import Gain, Reading, Task
from tank_gym.arrays import Array


class PID(PILoops):
    """`PILoops` with a set-point weight and a filtered derivative: kp·(b·r - y + ∫e/ti - td·s/(1 + td·s/n)·y).

    The derivative acts on the level alone, by a backward difference. r and y are deviations from the first measured
    level.
    """

    @classmethod
    def declare_gains(cls, task: Task) -> dict[str, Gain]:
        # These ranges stay narrow under a travel price. Below them the derivative does nothing, so a search gets stuck.
        period = task.plant.spec.dt
        per_loop = np.ones(len(task.plant.controlled))
        return super().declare_gains(task) | {
            "td": Gain(0.5 * period * per_loop, 0.1 * period, 100 * period, limits=NON_NEGATIVE, unit="s"),
            "n": Gain(2.0, 0.3, 20, limits=POSITIVE),
            "b": Gain(per_loop, 0, 1.5),
        }

    def start(self, reading: Reading) -> None:
        super().start(reading)
        td, n = self.gains["td"], self.gains["n"]
        self.derivative_pole = td / (td + n * self.task.dt)
        self.derivative_gain = td * n / (td + n * self.task.dt)
        self.initial_levels = reading.setpoints - reading.errors
        self.previous_levels = self.initial_levels
        self.derivative = np.zeros_like(self.initial_levels)

    def proportional_input(self, reading: Reading) -> Array:
        levels = reading.setpoints - reading.errors
        change = levels - self.previous_levels
        self.previous_levels = levels
        self.derivative = self.derivative_pole * self.derivative + self.derivative_gain * change
        r = reading.setpoints - self.initial_levels
        weighted_error = reading.errors - (1 - self.gains["b"]) * r  # b·r - y
        return weighted_error - self.derivative
