"""The description that is stored with an agent's weights."""

import hashlib
import json
from typing import Any, ClassVar, Literal

from pydantic import Field

from tank_gym.environments import Setup
from tank_gym.formats import Document, Table

SHORT_EPISODES = 4  # this many of a recipe's `short` episodes last as long as a whole one


class TrainingTask(Table):
    """The task that an agent was trained on."""

    scenario_name: str
    plant: str  # a digest
    scenario: str  # a digest
    sensors: tuple[str, ...]
    preview: bool
    limits: bool

    @classmethod
    def of(cls, setup: Setup) -> "TrainingTask":
        return cls(
            scenario_name=setup.scenario.name,
            plant=_digest(setup.base_plant.spec),
            scenario=_digest(setup.scenario),
            sensors=setup.plant.measured_names,
            preview=bool(setup.scenario.preview),
            limits=bool(setup.scenario.limits),
        )


def _digest(document: Document) -> str:
    """A hash of a plant or a scenario, which stays the same if that is renamed."""
    content = {key: value for key, value in document.as_brief_data().items() if key not in ("name", "source")}
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


class ModelCard(Document):
    """What an agent is, and how it was made.

    A card of format version 1 has no `training_task` and no `moves`. Its agent was trained for `standard`, and its
    actions are pump settings.
    """

    NEWEST: ClassVar[int] = 2
    algo: str
    environment: str
    dt: float
    training_task: TrainingTask | None = Field(default=None, alias="practised")  # the alias is the stored key
    features: Literal[1, 2]
    observation_size: int
    moves: bool = False
    activation: Literal["tanh", "relu"]
    squashed: bool  # whether tanh bounds the output; if not, it is clipped
    seed: int
    steps: int
    recipe: dict[str, Any]
    versions: dict[str, str]

    @property
    def scenario_name(self) -> str:
        """The scenario that the agent was trained for."""
        return self.training_task.scenario_name if self.training_task else "standard"

    def training(self) -> dict[str, Any]:
        """What the runs of one entry in a table must have in common, and the seed, in which they must differ."""
        task = self.training_task
        return {
            "plant": task.plant if task else self.environment,
            "scenario": task.scenario if task else "standard",
            "algorithm": self.algo,
            "recipe": self.recipe,
            "seed": self.seed,
        }
