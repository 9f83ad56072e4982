"""How a policy was prepared before it played: its tuning or training, and its aids. Leaderboards show this."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from tank_gym.environments import Task
from tank_gym.policies.policy import Policy, aids_in_use

_BETWEEN_REMARKS = "; "


class Effort(NamedTuple):
    """How many different episodes and how many steps a tuning or training run simulated. None where unknown."""

    episodes: int | None = 0
    steps: int | None = 0


def training_of(policy: object) -> Mapping[str, Any]:
    """What a loader knows of a policy's training. The runs of one entry may differ only in the "seed"."""
    known = getattr(policy, "_training", None)
    return known if isinstance(known, Mapping) else {}


def effort_of(policy: object) -> Effort:
    """The effort that tank-gym knows of. Gains that were set by hand count as no effort."""
    if isinstance(policy, Policy) and policy._tuning:
        return Effort(policy._tuning.episodes, policy._tuning.steps)
    effort = getattr(policy, "_effort", None)
    return effort if isinstance(effort, Effort) else Effort()


def note_of(policy: object, task: Task) -> str:
    """The policy's own note, its aids, and whether it was tuned or built for another task than this."""
    remarks = [str(getattr(policy, "note", ""))]
    if isinstance(policy, Policy):
        aids = aids_in_use(policy)
        if aids:
            remarks.append(f"aids: {', '.join(aids)}")
        tuning = policy._tuning
        if tuning:
            if Path(tuning.environment).name != Path(task.plant.origin).name:
                remarks.append(f"gains tuned on {tuning.environment}")
            if tuning.scenario != task.scenario_name:
                remarks.append(f"gains tuned for {tuning.scenario}")
    built_for = getattr(policy, "task", None)
    if isinstance(built_for, Task) and _limits_and_prices(built_for) != _limits_and_prices(task):
        remarks.append(
            f"built for {built_for.scenario_name}, so it does not know the limits and prices of this scenario "
            "(pass its name or its class)"
        )
    return join_remarks(remarks)


def join_remarks(remarks: Iterable[str]) -> str:
    """Make one note from several remarks. Empty ones are left out."""
    return _BETWEEN_REMARKS.join(remark for remark in remarks if remark)


def split_remarks(note: str) -> list[str]:
    """The remarks that a note consists of."""
    return [remark for remark in note.split(_BETWEEN_REMARKS) if remark]


def _limits_and_prices(task: Task) -> list[float]:
    return [*task.level_min, *task.level_max, task.travel_price, task.violation_price]
