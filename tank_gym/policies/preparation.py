"""What went into a policy before it played: tuning or training, and aids. Tables show it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from tank_gym.environments import Task
from tank_gym.policies.policy import Policy, aids_in_use


class Effort(NamedTuple):
    """The different episodes and the simulated steps of a search for gains or a training run. None where unknown."""

    episodes: int | None = 0
    steps: int | None = 0


def training_of(policy: object) -> Mapping[str, Any]:
    """What a loader knows of a policy's training. Runs of one entry agree in all of it but the "seed"."""
    known = getattr(policy, "_training", None)
    return known if isinstance(known, Mapping) else {}


def effort_of(policy: object) -> Effort:
    """As far as tank-gym can see. Gains that were set by hand count as no effort."""
    if isinstance(policy, Policy) and policy._tuning:
        return Effort(policy._tuning.episodes, policy._tuning.steps)
    effort = getattr(policy, "_effort", None)
    return effort if isinstance(effort, Effort) else Effort()


def note_of(policy: object, task: Task) -> str:
    """The policy's own note, its aids, and whether it was tuned or built for another task than this."""
    remarks = [str(getattr(policy, "note", ""))]
    if isinstance(policy, Policy):
        if aids := aids_in_use(policy):
            remarks.append(f"aids: {', '.join(aids)}")
        if tuning := policy._tuning:
            if Path(tuning.environment).name != Path(task.plant.origin).name:
                remarks.append(f"gains tuned on {tuning.environment}")
            if tuning.scenario != task.scenario_name:
                remarks.append(f"gains tuned for {tuning.scenario}")
    own = getattr(policy, "task", None)
    if isinstance(own, Task) and _demands(own) != _demands(task):
        remarks.append(
            f"built for {own.scenario_name}, so it does not know the limits and prices of this scenario "
            "(pass its name or its class)"
        )
    return "; ".join(filter(None, remarks))


def _demands(task: Task) -> list[float]:
    return [*task.level_min, *task.level_max, task.travel_price, task.violation_price]
