"""What every baseline shares: gains that ship as data."""

import functools
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tank_gym import Gain, InputError, Policy, Task
from tank_gym.policies import read_gains, registered_name

GAINS = Path(__file__).parent / "gains"
REFERENCES = Path(__file__).parent / "references"
POSITIVE = (1e-9, 1e9)
NON_NEGATIVE = (0.0, 1e9)


def switch(default: bool) -> Gain:
    """A choice between two readings of a law, 1 or 0, which tuning leaves alone."""
    return Gain(float(default), 0, 1, tuned=False)


@functools.cache
def _paper_gains() -> dict[str, Any]:
    return tomllib.loads((GAINS / "paper.toml").read_text(encoding="utf-8"))


class Law(Policy):
    """Tuned gains serve their environment at its default period or a shorter one. Elsewhere the defaults do."""

    def __init__(self, task: Task, gains: Mapping[str, Any] | None = None) -> None:
        super().__init__(task, gains)
        if not gains:
            self.note = "default gains, not tuned for this plant and period"

    @classmethod
    def stored_gains(cls, task: Task, which: str) -> Mapping[str, Any]:
        name = registered_name(cls)
        if which == "paper":
            by_environment = _paper_gains().get(name or "", {})
            if task.env_id not in by_environment:
                raise InputError(
                    f"{name or cls.__name__} has a paper's gains on {', '.join(by_environment) or 'no environment'}, "
                    f"and not on {task.plant.name}. Leave them out, or give your own."
                )
            return by_environment[task.env_id]
        path = GAINS / "tuned" / task.env_id / f"{name}.toml"
        return read_gains(path).gains if task.dt <= task.plant.spec.dt and path.is_file() else {}
