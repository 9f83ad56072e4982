"""What every baseline shares: gains that ship as data, the levels that no sensor gives, and the preview."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tank_baselines import shipped_gains
from tank_baselines.blocks.hidden_levels import LevelObserver, hidden_tanks, require_observable
from tank_baselines.blocks.preview import Anticipation
from tank_gym import Gain, Policy, Task
from tank_gym.arrays import Array
from tank_gym.policies import registered_name

REFERENCES = Path(__file__).parent / "references"
POSITIVE = (1e-9, 1e9)
NON_NEGATIVE = (0.0, 1e9)


def switch(default: bool) -> Gain:
    """A choice between two readings of a law, 1 or 0, which tuning leaves alone."""
    return Gain(float(default), 0, 1, tuned=False)


def _reaching_lower(gain: Gain) -> Gain:
    """A price on travel favours gentler gains, so a range of over a decade reaches ten times lower."""
    is_wide = gain.tuned and np.all(np.divide(gain.high, 10) > gain.low)
    return replace(gain, low=np.divide(gain.low, 10)) if is_wide else gain


class Law(Policy):
    """A law declares its `own_gains`. One that `needs_every_level` gets those without a sensor from an observer.

    Under a preview, a law that does not plan ahead is shown its set-points `anticipation` seconds early.
    """

    plans_ahead = False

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
        if task.travel_price:
            gains = {name: _reaching_lower(gain) for name, gain in gains.items()}
        if hidden_tanks(task.plant) and cls.needs_every_level(task):
            require_observable(task.plant)
            gains["observer_drift"] = Gain(0.3, 0.01, 30, limits=POSITIVE)
        if len(task.preview_times) and not cls.plans_ahead:
            gains["anticipation"] = Gain(0.0, 0, task.preview_times[-1], unit="s")
        return gains

    @classmethod
    def stored_gains(cls, task: Task, which: str) -> Mapping[str, Any]:
        name = registered_name(cls) or cls.__name__
        if which == "paper":
            return shipped_gains.from_paper(name, task)
        gains = shipped_gains.tuned(name, task, task.scenario_name if which == "tuned" else which)
        # Another scenario may have had gains that this one lacks, such as the observer's.
        declared = cls.declare_gains(task) if gains else {}
        return {gain: value for gain, value in gains.items() if gain in declared}

    def __call__(self, observation: ArrayLike) -> Array:
        reading = self.task.read(observation)
        if "observer_drift" in self.gains:
            if not self._started:
                self._observer = LevelObserver(self.task, self.gains["observer_drift"], reading)
            reading = reading._replace(levels=self._observer.update(reading))
        if "anticipation" in self.gains:
            if not self._started:
                self._anticipate = Anticipation(self.task, self.gains["anticipation"])
            reading = self._anticipate(reading)
        return self._act(reading)


class FullStateLaw(Law):
    """A law whose `reading.levels` holds every tank."""

    @classmethod
    def needs_every_level(cls, task: Task) -> bool:
        return True
