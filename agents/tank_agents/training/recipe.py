"""A training run's settings."""

import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from tank_gym import ids
from tank_gym.errors import InputError, unknown
from tank_gym.formats import Document, NonNegative, Positive, parse, read_table

ALGORITHMS = ("ppo", "sac", "td3")


class Recipe(Document):
    steps: Annotated[int, Field(ge=1, le=10**10)]
    lanes: Annotated[int, Field(ge=1, le=4096)]
    learning_rate: Positive  # at the start; it falls linearly to zero
    reward_power: Annotated[float, Field(gt=0, le=2)]
    layers: tuple[Annotated[int, Field(ge=1, le=2048)], ...] = Field(max_length=8)
    activation: Literal["tanh", "relu"]
    action_noise: NonNegative = 0.0
    arguments: dict[str, Any] = Field(default_factory=dict)  # for the algorithm
    policy: dict[str, Any] = Field(default_factory=dict)  # for its policy


def load_recipe(algo: str, env_id: str, changes: Path | None = None, steps: int | None = None) -> Recipe:
    if algo not in ALGORITHMS:
        raise InputError(unknown("algorithm", algo, ALGORITHMS))
    defaults = tomllib.loads((Path(__file__).parent / "recipes.toml").read_text(encoding="utf-8"))[algo]
    content = {key: value for key, value in defaults.items() if key not in ids.BUILT_IN}
    for layer in (defaults.get(env_id, {}), read_table(changes) if changes else {}):
        for key, value in layer.items():
            both_tables = isinstance(value, dict) and isinstance(content.get(key), dict)
            content[key] = content[key] | value if both_tables else value
    return parse(Recipe, content | ({} if steps is None else {"steps": steps}), changes or "")
