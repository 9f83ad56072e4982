"""What every baseline shares: gains that ship as data, and the levels that no sensor gives."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tank_baselines import shipped_gains
from tank_baselines.blocks.hidden_levels import LevelObserver, hidden_tanks, require_observable
from tank_gym import Gain, Policy, Task
from tank_gym.arrays import Array
from tank_gym.policies import registered_name

REFERENCES = Path(__file__).parent / "references"
POSITIVE = (1e-9, 1e9)
NON_NEGATIVE = (0.0, 1e9)


def switch(default: bool) -> Gain:
    """A choice between two readings of a law, 1 or 0, which tuning leaves alone."""
    return Gain(float(default), 0, 1, tuned=False)


class Law(Policy):
    """A law declares its `own_gains`. One that `needs_every_level` gets those without a sensor from an observer."""

    def __init__(self, task: Task, gains: Mapping[str, Any] | None = None) -> None:
        super().__init__(task, gains)
        remarks = ["default gains, not tuned for this plant and period"] * (not gains) + self.remarks()
        if "observer_drift" in self.gains:
            remarks.append(f"an observer of ours estimates {', '.join(hidden_tanks(task.plant))}")
        self.note = "; ".join(remarks)

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        raise NotImplementedError

    @classmethod
    def needs_every_level(cls, task: Task) -> bool:
        return False

    def remarks(self) -> list[str]:
        """What a table must say about these gains."""
        return []

    def is_on(self, name: str) -> bool:
        return bool(np.any(self.gains[name]))

    @classmethod
    def declare_gains(cls, task: Task) -> dict[str, Gain]:
        gains = cls.own_gains(task)
        if hidden_tanks(task.plant) and cls.needs_every_level(task):
            require_observable(task.plant)
            gains["observer_drift"] = Gain(0.3, 0.01, 30, limits=POSITIVE)
        return gains

    @classmethod
    def stored_gains(cls, task: Task, which: str) -> Mapping[str, Any]:
        name = registered_name(cls) or cls.__name__
        return shipped_gains.from_paper(name, task) if which == "paper" else shipped_gains.tuned(name, task)

    def __call__(self, observation: ArrayLike) -> Array:
        reading = self.task.read(observation)
        if "observer_drift" in self.gains:
            if not self._started:
                self._observer = LevelObserver(self.task, self.gains["observer_drift"], reading)
            reading = reading._replace(levels=self._observer.update(reading))
        return self._act(reading)


class FullStateLaw(Law):
    """A law whose `reading.levels` holds every tank."""

    @classmethod
    def needs_every_level(cls, task: Task) -> bool:
        return True
