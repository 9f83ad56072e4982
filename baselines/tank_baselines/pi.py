"""Decentralised PI control, as in Johansson (2000) and Ansari (2020)."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from tank_baselines.blocks.loops import design_pi, pair_by_relative_gain
from tank_baselines.law import Law
from tank_gym import Gain, InputError, Reading, Task
from tank_gym.arrays import Array


class PILoops(Law):
    """`kp·(1 + 1/(ti·s))` on each controlled tank, through the pump that relative gain pairs it with.

    Anti-windup is by back-calculation with the tracking time `tt`. The integrators start at the pumps' starting
    setting, and spare pumps stay there.
    """

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        pumps = pair_by_relative_gain(task.plant)
        kp, ti = design_pi(task, cls.steady_routing(task, pumps))
        return {
            "kp": Gain(kp, kp / 10, kp * 100, limits=(-1e9, 1e9), unit="pump/cm"),
            "ti": Gain(ti, ti / 30, ti * 100, limits=(1e-3, 1e9), unit="s"),
            "tt": Gain(ti, np.minimum(ti / 100, task.dt), ti * 100, limits=(1e-3, 1e9), unit="s"),
            "pump": Gain(pumps + 1, 1, len(task.plant.pump_names), tuned=False),
        }

    @classmethod
    def steady_routing(cls, task: Task, pumps: Array) -> Array:
        """`[pump, loop]`: where each loop's output goes."""
        return np.eye(len(task.plant.pump_names))[:, pumps]

    def __init__(self, task: Task, gains: Mapping[str, Any] | None = None) -> None:
        super().__init__(task, gains)
        self.pumps = self.gains["pump"].astype(int) - 1
        if np.any(self.gains["pump"] % 1) or len(set(self.pumps)) < len(self.pumps):
            raise InputError(f"gain 'pump' is {self.gains['pump']}. Give each loop the number of a pump of its own.")

    def route(self, outputs: Array) -> Array:
        routed = np.zeros_like(self.first)
        routed[..., self.pumps] = outputs
        return routed

    def proportional_input(self, reading: Reading) -> Array:
        """What `kp` multiplies."""
        return reading.errors

    def start(self, reading: Reading) -> None:
        self.ki = self.task.dt * self.gains["kp"] / self.gains["ti"]
        self.tracking = np.minimum(self.task.dt / self.gains["tt"], 1)
        self.first = reading.pumps
        self.integral = np.zeros_like(reading.errors)

    def control(self, reading: Reading) -> Array:
        plant = self.task.plant
        wanted = self.first + self.route(self.gains["kp"] * self.proportional_input(reading) + self.integral)
        refused = np.minimum(np.maximum(wanted, plant.pump_min), plant.pump_max) - wanted
        self.integral = self.integral + self.ki * reading.errors + self.tracking * refused[..., self.pumps]
        return wanted


class PI(PILoops):
    """`PILoops` as the unit of the report card. Its scores must never change, so it gets no aid but anticipation."""

    source = "Ansari 2020"

    @classmethod
    def declare_aids(cls, task: Task) -> Collection[str]:
        return ["anticipation"]
