"""A trained actor as plain arrays, and its file."""

import hashlib
import json
import zipfile
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from tank_agents import moves
from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.errors import InputError
from tank_gym.files import PathLike, replacing
from tank_gym.formats import Document, Table, parse

MAX_BYTES = 200_000_000
SHORT_EPISODES = 4  # so many of a recipe's `short` episodes last as long as a whole one


class Practised(Table):
    """The task that an agent trained on. `plant` and `scenario` are digests, without the names."""

    scenario_name: str
    plant: str
    scenario: str
    sensors: tuple[str, ...]
    preview: bool
    limits: bool

    @classmethod
    def of(cls, setup: Setup) -> "Practised":
        return cls(
            scenario_name=setup.scenario.name,
            plant=_digest(setup.base_plant.spec),
            scenario=_digest(setup.scenario),
            sensors=setup.plant.measured_names,
            preview=bool(setup.scenario.preview),
            limits=bool(setup.scenario.limits),
        )


def _digest(document: Document) -> str:
    content = {key: value for key, value in document.as_brief_data().items() if key not in ("name", "source")}
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


class Card(Document):
    """What an agent is, and how it was made. One of version 1 practised for `standard`, and sets the pumps."""

    NEWEST: ClassVar[int] = 2
    algo: str
    environment: str
    dt: float
    practised: Practised | None = None
    features: Literal[1, 2]
    observation_size: int
    moves: bool = False
    activation: Literal["tanh", "relu"]
    squashed: bool  # by tanh; or else clipped
    seed: int
    steps: int
    recipe: dict[str, Any]
    versions: dict[str, str]

    def training(self) -> dict[str, Any]:
        """What the seeds of one entry have in common, and the seed."""
        task = {"plant": self.practised.plant, "scenario": self.practised.scenario} if self.practised else {}
        where = {"plant": self.environment, "scenario": "standard"} | task
        return where | {"algorithm": self.algo, "recipe": self.recipe, "seed": self.seed}


@dataclass(frozen=True)
class Actor:
    card: Card
    layers: tuple[tuple[Array, Array], ...]  # weights [input, output] and biases

    def __call__(self, features: Array) -> Array:
        # In float64, so that the float32 action is the same alone and in a batch.
        x = features.astype(float)
        for weights, biases in self.layers[:-1]:
            x = x @ weights + biases
            x = np.tanh(x) if self.card.activation == "tanh" else np.maximum(x, 0)
        x = x @ self.layers[-1][0] + self.layers[-1][1]
        bound = moves.BOUND if self.card.moves else 1
        return (bound * np.tanh(x) if self.card.squashed else np.clip(x, -bound, bound)).astype(np.float32)

    def save(self, path: PathLike) -> None:
        arrays: dict[str, Any] = {"card": self.card.model_dump_json()}
        for number, layer in enumerate(self.layers):
            arrays[f"weights_{number}"], arrays[f"biases_{number}"] = (part.astype(np.float32) for part in layer)
        with replacing(path) as draft:
            np.savez_compressed(draft, allow_pickle=False, **arrays)

    @classmethod
    def load(cls, path: PathLike) -> "Actor":
        try:
            with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
                if sum(entry.file_size for entry in stored.zip.infolist()) > MAX_BYTES:
                    raise ValueError(f"it unpacks to over {MAX_BYTES / 1e6:g} MB")
                card = parse(Card, json.loads(str(stored["card"])), path)
                numbers = range(len(stored.files) // 2)
                layers = tuple(
                    (stored[f"weights_{n}"].astype(float), stored[f"biases_{n}"].astype(float)) for n in numbers
                )
            actor = cls(card, layers)
            if not np.isfinite(actor(np.ones(len(layers[0][0])))).all():
                raise ValueError("its weights are not finite")
        except InputError:
            raise
        except Exception as error:
            cause = (
                "it is not an archive of arrays"
                if isinstance(error, zipfile.BadZipFile) or "pickle" in str(error)
                else error
            )
            raise InputError(
                f"{path}: is damaged, or is not an agent ({cause}). Copy it again, or train anew."
            ) from None
        return actor
