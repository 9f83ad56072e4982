"""A policy's adjustable numbers."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tank_gym.arrays import Array
from tank_gym.errors import InputError, unknown
from tank_gym.files import PathLike
from tank_gym.formats import Document, Table, read_toml

# Switches whose defaults have changed since `tune` wrote version 1. Such a file keeps what it was tuned with.
_DEFAULTS_OF_VERSION_1: dict[str, dict[str, Any]] = {
    "bsstc": {"whole_u": 1},
    "mf-bsstc": {"whole_u": 1},
    "dob-smc": {"integral_surface": 1},
    "mls-smc": {"magnitude": 0},
    "mls-frsmc": {"magnitude": 0},
}


@dataclass(frozen=True)
class Gain:
    """One number, or one for each loop if `default` is a list.

    Tuning searches from `low` to `high`, on a logarithmic scale if `low` is positive, unless `tuned` is false.
    Values outside that range are refused, unless they lie within `limits`. In `unit`, "pump" is the pumps' own.
    """

    default: ArrayLike
    low: ArrayLike
    high: ArrayLike
    tuned: bool = True
    limits: tuple[float, float] | None = None
    unit: str = ""

    @property
    def size(self) -> int:
        return int(np.size(self.default))

    @property
    def allowed(self) -> tuple[Array, Array]:
        """Fixed limits cannot foresee every plant, so they give way to the default and range that a plant leads to."""
        if self.limits is None:
            return np.asarray(self.low), np.asarray(self.high)
        low, high = np.minimum(self.low, self.default), np.maximum(self.high, self.default)
        return np.minimum(low, self.limits[0]), np.maximum(high, self.limits[1])


class Tuning(Table):
    """How a set of gains was found."""

    command: str = ""
    environment: str
    scenario: str
    dt: float
    episodes: int  # how many different ones
    population: int
    generations: int
    steps: int | None = None  # simulated in the whole search; unknown before version 3
    finished: bool
    iae: float
    default_iae: float | None = None
    index: str = "iae"
    objective: float | None = None  # None where it is the IAE
    default_objective: float | None = None


class GainsFile(Document):
    """Version 2 marks gains that were tuned for the present reading of each law. Version 3 added aids and `steps`."""

    NEWEST = 3
    policy: str = ""
    tuning: Tuning | None = None
    gains: dict[str, Any]


class Gains(Mapping[str, Any]):
    """A policy's gains by name, which know how they were found and can be saved."""

    def __init__(self, file: GainsFile) -> None:
        self._file = file

    def __getitem__(self, name: str) -> Any:
        return self._file.gains[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._file.gains)

    def __len__(self) -> int:
        return len(self._file.gains)

    def __repr__(self) -> str:
        return f"Gains({self._file.gains})"

    @property
    def tuning(self) -> Tuning | None:
        """The record of the search, or None for gains that were set by hand."""
        return self._file.tuning

    def save(self, path: PathLike) -> None:
        """Write a gains file."""
        self._file.save(path)


def read_gains(path: PathLike) -> GainsFile:
    stored = read_toml(GainsFile, path)
    if stored.format_version == 1 and stored.tuning:
        gains = _DEFAULTS_OF_VERSION_1.get(stored.policy, {}) | stored.gains
        return stored.model_copy(update={"gains": gains})
    return stored


def check_gains(declared: Mapping[str, Gain], given: Mapping[str, Any]) -> dict[str, Array]:
    """Every gain as an array whose last axis is the loops. A leading axis gives each lane its own values."""
    for name, gain in declared.items():
        if not isinstance(gain, Gain):
            raise InputError(f"declare_gains() gives {gain!r:.60} for {name!r}. Use Gain(default, low, high).")
    for name in given:
        if name not in declared:
            raise InputError(unknown("gain", name, declared))
    return {name: _check(name, gain, given.get(name, gain.default)) for name, gain in declared.items()}


def _check(name: str, gain: Gain, value: Any) -> Array:
    try:
        values = np.array(value, float, ndmin=1)
        values = np.broadcast_to(values, (*values.shape[:-1], gain.size)).copy(order="F")
    except (TypeError, ValueError):
        wanted = "a number" if gain.size == 1 else f"a number, or a list of {gain.size}"
        raise InputError(f"gain {name!r} must be {wanted}, not {value!r:.60}.") from None
    low, high = gain.allowed
    if not np.all((values >= low) & (values <= high)):
        raise InputError(f"gain {name!r} is {value!r:.60}, which is out of range. Keep it from {low} to {high}.")
    return values
