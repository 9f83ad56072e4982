"""The values of a policy's gains, with the record of their tuning, and the file that holds both."""

from collections.abc import Iterator, Mapping
from typing import Any

from tank_gym.files import PathLike
from tank_gym.formats import Document, Table, read_toml

# When `tune` wrote files of version 1, these switches had other defaults. Such a file needs the old values.
_DEFAULTS_OF_VERSION_1: dict[str, dict[str, Any]] = {
    "bsstc": {"whole_u": 1},
    "mf-bsstc": {"whole_u": 1},
    "dob-smc": {"integral_surface": 1},
    "mls-smc": {"magnitude": 0},
    "mls-frsmc": {"magnitude": 0},
}


class Tuning(Table):
    """How a set of gains was found."""

    command: str = ""
    environment: str
    scenario: str
    dt: float
    episodes: int  # how many different episodes were played
    population: int
    generations: int
    steps: int | None = None  # simulated in the whole search; unknown before version 3
    finished: bool
    iae: float  # the mean over the tuning episodes
    default_iae: float | None = None  # the same with the default gains
    index: str = "iae"
    objective: float | None = None  # None where it is the IAE
    default_objective: float | None = None


class GainsFile(Document):
    """A gains file. Version 2 has the present defaults of the laws' switches. Version 3 added the aids and `steps`."""

    NEWEST = 3
    policy: str = ""
    tuning: Tuning | None = None
    gains: dict[str, Any]


class Gains(Mapping[str, Any]):
    """A policy's gains by name, with the record of how they were found."""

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
    """Read a gains file of any version."""
    stored = read_toml(GainsFile, path)
    if stored.format_version == 1 and stored.tuning:
        gains = _DEFAULTS_OF_VERSION_1.get(stored.policy, {}) | stored.gains
        return stored.model_copy(update={"gains": gains})
    return stored
