"""A trained actor as plain arrays, and its file."""

import json
import zipfile
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import InputError
from tank_gym.files import PathLike, replacing
from tank_gym.formats import Document, parse

MAX_BYTES = 200_000_000


class Card(Document):
    """What an agent is, and how it was made."""

    algo: str
    environment: str
    dt: float
    features: Literal[1]
    observation_size: int
    activation: Literal["tanh", "relu"]
    squashed: bool  # by tanh; or else clipped
    seed: int
    steps: int
    recipe: dict[str, Any]
    versions: dict[str, str]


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
        return (np.tanh(x) if self.card.squashed else np.clip(x, -1, 1)).astype(np.float32)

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
