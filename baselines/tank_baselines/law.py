"""What every baseline shares: gains that ship as data, and remarks on them."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from tank_baselines import shipped_gains
from tank_gym import Gain, Policy, Task
from tank_gym.policies import Gains, aid_gains, registered_name

REFERENCES = Path(__file__).parent / "references"
POSITIVE = (1e-9, 1e9)
NON_NEGATIVE = (0.0, 1e9)


def switch(default: bool) -> Gain:
    """A choice between two readings of a law, 1 or 0, which tuning leaves alone."""
    return Gain(float(default), 0, 1, tuned=False)


def _reaching_lower(gain: Gain) -> Gain:
    """A price on travel favours gentler gains, so a range of over a decade reaches ten times lower."""
    is_wide = gain.tuned and np.all(np.divide(gain.high, 10) > gain.low)
    can_be_off = not np.any(gain.default)
    return replace(gain, low=np.divide(gain.low, 10)) if is_wide and not can_be_off else gain


class Law(Policy):
    """A law declares its `own_gains`. Its `gains` also show those of the aids that are on."""

    source: ClassVar[str] = ""
    """The paper that it comes from, as that paper's rig names it."""

    def __init__(self, task: Task, gains: Mapping[str, Any] | None = None) -> None:
        super().__init__(task, gains)
        self.gains |= {aid.gain_name: gain for aid, gain in self._aid_gains.items()}
        if len(task.preview_times) and "anticipation" in self.declare_aids(task):
            self.gains.setdefault("anticipation", np.zeros(1))
        remarks = self.remarks()
        if not gains:
            remarks = ["default gains, not tuned for this plant and period", *remarks]
        self.note = "; ".join(remarks)

    @classmethod
    def own_gains(cls, task: Task) -> dict[str, Gain]:
        raise NotImplementedError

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
        return gains

    @classmethod
    def stored_gains(cls, task: Task, which: str) -> Mapping[str, Any]:
        name = registered_name(cls) or cls.__name__
        if which == "paper":
            return shipped_gains.from_paper(name, task)
        found = shipped_gains.tuned(name, task, task.scenario_name if which == "tuned" else which)
        if found is None:
            return {}
        # Another scenario may have had gains that this one lacks, such as those for level limits.
        own = cls.declare_gains(task)
        declared = own | aid_gains(cls, task, own)
        gains = {gain: value for gain, value in found.gains.items() if gain in declared}
        return Gains(found.model_copy(update={"gains": gains}))


class FullStateLaw(Law):
    """A law whose `reading.levels` holds every tank."""

    @classmethod
    def declare_aids(cls, task: Task) -> Collection[str]:
        return [*super().declare_aids(task), "observer"]


class PlanningLaw(Law):
    """A law that plans along the preview and has a Kalman filter, which do the work of all aids but one."""

    @classmethod
    def declare_aids(cls, task: Task) -> Collection[str]:
        return ["slack"]
