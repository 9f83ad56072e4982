"""A trained actor as plain arrays, and its file."""

import json
import zipfile
from dataclasses import dataclass
from typing import Any

import numpy as np

from tank_agents.card import ModelCard
from tank_agents.moves import MAX_MOVE
from tank_gym.arrays import Array
from tank_gym.errors import InputError
from tank_gym.files import PathLike, replacing
from tank_gym.formats import parse

MAX_BYTES = 200_000_000  # of an agent's unpacked arrays


@dataclass(frozen=True)
class Actor:
    """A multilayer perceptron from features to actions, or to moves."""

    card: ModelCard
    layers: tuple[tuple[Array, Array], ...]  # weights [input, output] and biases

    @property
    def input_size(self) -> int:
        first_weights, _ = self.layers[0]
        return len(first_weights)

    @property
    def output_size(self) -> int:
        _, last_biases = self.layers[-1]
        return len(last_biases)

    def __call__(self, features: Array) -> Array:
        # In float64, so that the float32 action is the same alone and in a batch.
        x = features.astype(float)
        for weights, biases in self.layers[:-1]:
            x = x @ weights + biases
            x = np.tanh(x) if self.card.activation == "tanh" else np.maximum(x, 0)
        weights, biases = self.layers[-1]
        x = x @ weights + biases
        bound = MAX_MOVE if self.card.moves else 1
        x = bound * np.tanh(x) if self.card.squashed else np.clip(x, -bound, bound)
        return x.astype(np.float32)

    def save(self, path: PathLike) -> None:
        arrays: dict[str, Any] = {"card": self.card.model_dump_json(by_alias=True)}
        for number, (weights, biases) in enumerate(self.layers):
            arrays[f"weights_{number}"] = weights.astype(np.float32)
            arrays[f"biases_{number}"] = biases.astype(np.float32)
        with replacing(path) as draft:
            np.savez_compressed(draft, allow_pickle=False, **arrays)

    @classmethod
    def load(cls, path: PathLike) -> "Actor":
        """Read an `.npz` file. Whatever is wrong with it, the error is an `InputError`."""
        try:
            actor = cls._read(path)
            if not np.isfinite(actor(np.ones(actor.input_size))).all():
                raise ValueError("its weights are not finite")
        except InputError:
            raise
        except Exception as error:
            # NumPy takes any file that is neither an archive nor an array for a pickle.
            is_no_archive = isinstance(error, zipfile.BadZipFile) or "pickle" in str(error)
            cause = "it is not an archive of arrays" if is_no_archive else error
            raise InputError(
                f"{path}: is damaged, or is not an agent ({cause}). Copy it again, or train it again."
            ) from None
        return actor

    @classmethod
    def _read(cls, path: PathLike) -> "Actor":
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as stored:
            if sum(entry.file_size for entry in stored.zip.infolist()) > MAX_BYTES:
                raise ValueError(f"it unpacks to over {MAX_BYTES / 1e6:g} MB")
            card = parse(ModelCard, json.loads(str(stored["card"])), path)
            layers = []
            for number in range(len(stored.files) // 2):  # two arrays for each layer, and the card
                weights = stored[f"weights_{number}"].astype(float)
                biases = stored[f"biases_{number}"].astype(float)
                layers.append((weights, biases))
        return cls(card, tuple(layers))
