"""What `evaluate` returns and a results file holds."""

import platform
from collections.abc import Iterable
from dataclasses import replace
from importlib.metadata import PackageNotFoundError, version

from tank_gym.console import printable
from tank_gym.errors import InputError, unknown
from tank_gym.files import PathLike
from tank_gym.results import storage, tables
from tank_gym.results.board import Board, Score
from tank_gym.results.references import with_references
from tank_gym.simulation.batch import INDICES

_PACKAGES = ("tank-gym", "gymnasium", "numpy", "scipy", "numba", "daqp", "casadi", "stable-baselines3", "torch")


def installed_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for package in _PACKAGES:
        try:
            versions[package] = version(package)
        except PackageNotFoundError:
            continue
    return versions


def check_index(index: str) -> str:
    if index not in INDICES:
        raise InputError(unknown("index", index, INDICES))
    return index


class Results:
    """Scores on one or more sets of episodes. Only scores with the same fingerprint share a table.

    `results["pi"]` is one policy's `Score`, and `results["TwoTank-v0", "faults", "pi"]` picks among several tables.
    Shown as text or in a notebook, the policies stand among the shipped reference results, unless `references` is
    false. A saved file holds only what was played.
    """

    def __init__(
        self,
        boards: Iterable[Board],
        versions: dict[str, str] | None = None,
        references: bool = True,
        rank_by: str = "iae",
    ) -> None:
        self.rank_by = check_index(rank_by)
        merged: dict[str, Board] = {}
        for board in boards:
            known = merged.get(board.fingerprint)
            merged[board.fingerprint] = known.joined(board) if known else board
        self.boards = list(merged.values())
        self.versions = installed_versions() if versions is None else versions
        self.references = references

    @classmethod
    def load(cls, *paths: PathLike, references: bool = True, rank_by: str = "iae") -> "Results":
        """Read one results file, or several as one."""
        files = [storage.read(path) for path in paths]
        seen: dict[str, dict[str, None]] = {}
        for _, versions in files:
            for package, number in versions.items():
                seen.setdefault(package, {})[number] = None
        boards = [board for boards, _ in files for board in boards]
        return cls(boards, {package: ", ".join(numbers) for package, numbers in seen.items()}, references, rank_by)

    def save(self, path: PathLike) -> None:
        """Write each episode's metrics and actions as JSON."""
        storage.write(path, self.boards, self.versions)

    def shown(self) -> list[Board]:
        return [with_references(replace(board, index=self.rank_by), self.references) for board in self.boards]

    def __getitem__(self, key: str | tuple[str, str, str]) -> Score:
        *where, policy = (key,) if isinstance(key, str) else key
        boards = [b for b in self.boards if where in ([], [b.conditions.environment, b.conditions.scenario_name])]
        if len(boards) != 1:
            titles = "; ".join(board.title for board in self.boards)
            raise KeyError(
                f"{key!r} does not pick one table. Use results[environment, scenario, policy] among: {titles}"
            )
        played = any(score.policy == policy for score in boards[0].scores)
        return (boards[0] if played else with_references(boards[0], self.references))[policy]

    def __repr__(self) -> str:
        return printable("\n\n".join(map(tables.as_text, self.shown())))

    def _repr_html_(self) -> str:
        return "".join(map(tables.as_html, self.shown()))
