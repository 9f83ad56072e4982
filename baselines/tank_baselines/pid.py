"""Decentralised PID control, in the form that labs use."""

import numpy as np

from tank_baselines.law import NON_NEGATIVE, POSITIVE
from tank_baselines.pi import PILoops
from tank_gym import Gain, Reading, Task
from tank_gym.arrays import Array


class PID(PILoops):
    """`PILoops` with a set-point weight and a filtered derivative: kp·(b·r - y + ∫e/ti - td·s/(1 + td·s/n)·y).

    The derivative acts on the level alone, by a backward difference. r and y count from the first measured level.
    """

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        period, each = task.plant.spec.dt, np.ones(len(task.plant.controlled))
        return super().own_gains(task) | {
            "td": Gain(0.5 * period * each, 0.02 * period, 200 * period, limits=NON_NEGATIVE, unit="s"),
            "n": Gain(2.0, 0.2, 50, limits=POSITIVE),
            "b": Gain(each, 0, 1.5),
        }

    def start(self, reading: Reading) -> None:
        super().start(reading)
        td, n, dt = self.gains["td"], self.gains["n"], self.task.dt
        self.memory, self.kick = td / (td + n * dt), td * n / (td + n * dt)
        self.origin = self.last = reading.setpoints - reading.errors
        self.derivative = np.zeros_like(self.last)

    def proportional_input(self, reading: Reading) -> Array:
        levels = reading.setpoints - reading.errors
        self.derivative, self.last = self.memory * self.derivative + self.kick * (levels - self.last), levels
        return reading.errors - (1 - self.gains["b"]) * (reading.setpoints - self.origin) - self.derivative
