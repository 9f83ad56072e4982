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


class Recipe(Document):
    steps: Annotated[int, Field(ge=1, le=10**10)]
    lanes: Annotated[int, Field(ge=1, le=4096)]
    learning_rate: Positive  # at the start; it falls linearly to almost zero
    reward_power: Annotated[float, Field(gt=0, le=2)]
    layers: tuple[Annotated[int, Field(ge=1, le=2048)], ...] = Field(max_length=8)
    activation: Literal["tanh", "relu"]
    action_noise: NonNegative = 0.0
    # The defaults of these four are those of a version 1 run.
    short: bool = True  # whether to practise on a quarter of `standard`, and not on whole episodes
    features: Literal[1, 2] = 1
    moves: bool = False  # whether an action is a move of the pumps, and not their setting
    twins: Annotated[int, Field(ge=1, le=4096)] = 1
    arguments: dict[str, Any] = Field(default_factory=dict)  # for the algorithm
    policy: dict[str, Any] = Field(default_factory=dict)  # for its policy


def is_standard(setup: Setup) -> bool:
    return setup.scenario == load_scenario("standard", setup.base_plant)


def load_recipe(algo: str, setup: Setup, changes: Path | None = None, steps: int | None = None) -> Recipe:
    if algo not in ALGORITHMS:
        raise InputError(unknown("algorithm", algo, ALGORITHMS))
    defaults = tomllib.loads((Path(__file__).parent / "recipes.toml").read_text(encoding="utf-8"))[algo]
    content, when, task = defaults, defaults.pop("when"), setup.task
    traits = {
        task.env_id: True,
        "not_standard": not is_standard(setup),
        "travel_price": task.travel_price,
        "inverse_response": np.any(setup.base_plant.linearize().zeros().real > 0),
    }
    for layer in [*(when[trait] for trait in when if traits.get(trait)), read_table(changes) if changes else {}]:
        for key, value in layer.items():
            both_tables = isinstance(value, dict) and isinstance(content.get(key), dict)
            content[key] = content[key] | value if both_tables else value
    return parse(Recipe, content | ({} if steps is None else {"steps": steps}), changes or "")
