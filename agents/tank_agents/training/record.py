"""What a run has done so far."""

import json
from pathlib import Path
from typing import Any, ClassVar

from tank_agents.training.recipe import Recipe
from tank_gym.errors import InputError
from tank_gym.files import read_text
from tank_gym.formats import Document, parse
from tank_gym.policies import RUN_FILE

_MAX_BYTES = 10**7


class Record(Document):
    """The content of a run's `run.json`."""

    NEWEST: ClassVar[int] = 2
    algo: str
    environment: str
    plant: dict[str, Any]
    scenario: dict[str, Any] | None = None  # in version 1 it is always `standard`
    recipe: Recipe
    seed: int
    versions: dict[str, str]
    steps: int = 0
    finished: bool = False
    failure: str | None = None
    curve: tuple[tuple[int, float], ...] = ()  # steps, and the mean objective on the validation episodes

    @property
    def problem(self) -> str | None:
        """What a table must say about this run, if it has failed or is unfinished."""
        if self.failure:
            return f"its training failed after {self.steps:,} steps: {self.failure}"
        if not self.finished:
            return f"its training is unfinished, at {self.steps:,} of {self.recipe.steps:,} steps"
        return None


def read_record(folder: Path) -> Record:
    path = folder / RUN_FILE
    try:
        return parse(Record, json.loads(read_text(path, _MAX_BYTES)), path)
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path}: is not JSON ({error}).") from None
