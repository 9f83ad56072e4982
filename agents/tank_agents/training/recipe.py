"""A training run's settings."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from tank_gym import load_scenario
from tank_gym.environments import Setup
from tank_gym.errors import InputError, unknown
from tank_gym.formats import Document, NonNegative, Positive, parse, read_table

ALGORITHMS = ("ppo", "sac", "td3")
_DEFAULTS_FILE = Path(__file__).parent / "recipes.toml"


class Recipe(Document):
    """The settings of a training run. docs/agents.md explains each key."""

    steps: Annotated[int, Field(ge=1, le=10**10)]
    lanes: Annotated[int, Field(ge=1, le=4096)]
    learning_rate: Positive  # at the start; it falls linearly to almost zero
    reward_power: Annotated[float, Field(gt=0, le=2)]
    layers: tuple[Annotated[int, Field(ge=1, le=2048)], ...] = Field(max_length=8)
    activation: Literal["tanh", "relu"]
    action_noise: NonNegative = 0.0
    # The defaults of these four are those of a version 1 run.
    short: bool = True  # whether to train on a quarter of `standard`, and not on whole episodes
    features: Literal[1, 2] = 1
    moves: bool = False  # whether an action is a move of the pumps, and not their setting
    twins: Annotated[int, Field(ge=1, le=4096)] = 1  # how many lanes play the same episode
    arguments: dict[str, Any] = Field(default_factory=dict)  # for the algorithm
    policy: dict[str, Any] = Field(default_factory=dict)  # for its policy


def is_standard(setup: Setup) -> bool:
    return setup.scenario == load_scenario("standard", setup.base_plant)


def load_recipe(algo: str, setup: Setup, changes: Path | None = None, steps: int | None = None) -> Recipe:
    """The default recipe for this algorithm and task, changed by the file `changes` and then by `steps`."""
    if algo not in ALGORITHMS:
        raise InputError(unknown("algorithm", algo, ALGORITHMS))
    content = tomllib.loads(_DEFAULTS_FILE.read_text(encoding="utf-8"))[algo]
    changes_by_trait = content.pop("when")
    traits = _traits_of(setup)
    for trait, trait_changes in changes_by_trait.items():
        if trait in traits:
            _update(content, trait_changes)
    if changes:
        _update(content, read_table(changes))
    if steps is not None:
        content["steps"] = steps
    return parse(Recipe, content, changes or "")


def _traits_of(setup: Setup) -> set[str]:
    """The keys under `when` in the defaults that apply to this setup."""
    traits = {setup.task.env_id}
    if not is_standard(setup):
        traits.add("not_standard")
    if setup.task.travel_price:
        traits.add("travel_price")
    if np.any(setup.base_plant.linearize().zeros().real > 0):
        traits.add("inverse_response")
    return traits


def _update(content: dict[str, Any], changes: dict[str, Any]) -> None:
    """Like `dict.update`, but a table is merged with the table that it meets, and does not replace it."""
    for key, value in changes.items():
        if isinstance(value, dict) and isinstance(content.get(key), dict):
            content[key] = content[key] | value
        else:
            content[key] = value
