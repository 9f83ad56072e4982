"""The results file: versioned JSON."""

import base64
import json
import tomllib
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar

import numpy as np
import tomli_w
from pydantic import Field

from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.errors import InputError
from tank_gym.files import PathLike, read_text, warn_of_suffix, write_text
from tank_gym.formats import Document, Table, parse
from tank_gym.plant.schema import PlantFile
from tank_gym.policies import Effort
from tank_gym.results.board import Board, Conditions, Score
from tank_gym.scenario import Scenario
from tank_gym.scenario.seeds import MAX_EPISODES, MAX_SEED_BASE

FORMAT = "tank-gym results"
MAX_BYTES = 3_000_000_000
# Kept as the text of their own files, since tools that rewrite JSON reorder keys, and the order of tanks matters.
_AS_TOML: dict[str, type[Document]] = {"plant": PlantFile, "scenario": Scenario}
_RANKED = ("itae", "iae", "ise", "pump_travel", "objective", "violation")


class _Effort(Table):
    episodes: Annotated[int, Field(ge=0, le=10**15)] | None
    steps: Annotated[int, Field(ge=0, le=10**15)] | None


class _Run(Table):
    policy: str
    trained: bool = False
    effort: _Effort | None = None
    note: str = ""
    failure: str | None = None
    seconds_per_step: float = 0.0
    metrics: dict[str, list[float]] = {}  # noqa: RUF012 (pydantic copies defaults)
    actions: str | None = None  # [episode, step, pump] as little-endian float32, through zlib and base64


class _Score(_Run):
    runs: tuple[_Run, ...] = ()  # with these, all but the policy's name follows from them


class _Board(Table):
    fingerprint: str
    conditions: dict[str, Any]
    seed_base: Annotated[int, Field(ge=0, le=MAX_SEED_BASE)]
    split: str = "test"
    seeds: list[int] = Field(min_length=1, max_length=MAX_EPISODES)
    hold: _Run
    optimum: _Run | None = None
    scores: list[_Score]


class _File(Document):
    NEWEST: ClassVar[int] = 3  # 2 added `trained`, `runs` and `split`, and 3 `effort`
    format: str
    versions: dict[str, str]
    boards: list[_Board] = Field(min_length=1)


def check_name(path: PathLike) -> None:
    if Path(path).suffix.lower() in (".html", ".htm", ".md", ".csv", ".tex"):
        raise InputError(
            f"{path}: names a leaderboard, and results are saved as JSON. End the name in .json, "
            f"and then run: tank-gym leaderboard results.json --out {Path(path).name}"
        )
    warn_of_suffix(path, ".json")


def write(path: PathLike, boards: Sequence[Board], versions: dict[str, str]) -> None:
    check_name(path)
    stored = [_store(board) for board in boards]
    content = {"format": FORMAT, "format_version": _File.NEWEST, "versions": versions, "boards": stored}
    text = json.dumps(content, separators=(",", ":"), allow_nan=False) + "\n"
    if len(text) > MAX_BYTES:
        raise InputError(f"{path}: would be over the {MAX_BYTES / 1e9:g} GB that can be read back. Save fewer scores.")
    write_text(path, text)


def largest_size(setup: Setup, episodes: int, policies: int) -> float:
    """The most bytes that these scores can take in a file: actions that do not compress, and numbers at full length."""
    actions, metrics = 4 * setup.steps * len(setup.plant.pump_names), 18 + 3 * len(setup.plant.controlled)
    return episodes * (policies * (1.34 * actions + 25 * metrics) + 50)


def read(path: PathLike) -> tuple[list[Board], dict[str, str]]:
    text = read_text(path, MAX_BYTES)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        cause = "is cut short or damaged" if FORMAT in text[:200] else "is not a tank-gym results file"
        raise InputError(f"{path}: {cause} ({error}). Make one with: tank-gym bench --out results.json") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path}: is not a tank-gym results file. Make one with: tank-gym bench --out results.json")
    stored = parse(_File, content, path)
    try:
        return [_restore(board) for board in stored.boards], stored.versions
    except InputError as error:
        raise InputError(f"{path}: {error} The file was edited or damaged, so run bench again.") from None


def _store(board: Board) -> dict[str, Any]:
    def stored(score: Score) -> dict[str, Any]:
        if score.runs:
            return {"policy": score.policy, "runs": [stored(run) for run in score.runs]}
        packed = None if score.actions is None else zlib.compress(score.actions.astype("<f4").tobytes(), 1)
        return _Run(
            policy=score.policy,
            trained=bool(score.seeds),
            effort=score.effort and _Effort(**score.effort._asdict()),
            note=score.note,
            failure=score.failure,
            seconds_per_step=score.seconds_per_step,
            metrics={name: values.tolist() for name, values in score.metrics.items()},
            actions=None if packed is None else base64.b64encode(packed).decode(),
        ).model_dump(exclude_defaults=True)

    return {
        "fingerprint": board.fingerprint,
        "conditions": board.conditions.model_dump(exclude_defaults=True)
        | {key: tomli_w.dumps(getattr(board.conditions, key)) for key in _AS_TOML},
        "seed_base": board.seed_base,
        "split": board.split,
        "seeds": board.seeds,
        "hold": stored(board.hold),
        "optimum": stored(board.optimum) if board.optimum else None,
        "scores": [stored(score) for score in board.scores],
    }


def _restore_conditions(stored: dict[str, Any]) -> Conditions:
    try:
        tables = {key: tomllib.loads(stored[key]) for key in _AS_TOML}
    except (KeyError, TypeError, AttributeError, tomllib.TOMLDecodeError, RecursionError):
        raise InputError("its plant or its scenario is missing, or is not TOML.") from None
    checked = {key: parse(schema, tables[key], key).as_brief_data() for key, schema in _AS_TOML.items()}
    return parse(Conditions, stored | checked, "conditions")


def _restore(stored: _Board) -> Board:
    conditions = _restore_conditions(stored.conditions)
    setup, episodes = conditions.setup(), len(stored.seeds)
    shape = (episodes, setup.steps, len(setup.plant.pump_names))

    def score(entry: _Run, needed: Sequence[str] = _RANKED) -> Score:
        metrics = {name: np.array(values) for name, values in entry.metrics.items()}
        if "iae" in metrics and "objective" not in metrics and not ({"prices", "limits"} & conditions.scenario.keys()):
            # As the first release wrote it, when no scenario had either.
            metrics |= {"objective": metrics["iae"]} | ({"violation": 0 * metrics["iae"]} if "itae" in metrics else {})
        for name in [] if entry.failure else [*needed, *metrics]:
            if len(metrics.get(name, ())) != episodes:
                raise InputError(f"{entry.policy!r} does not have one {name} for each episode.")
        actions = None if entry.actions is None else _unpack(entry.actions, shape, entry.policy)
        effort = Effort(entry.effort.episodes, entry.effort.steps) if entry.effort else None
        played = entry.policy, metrics, entry.seconds_per_step, entry.failure, entry.note, actions
        return Score(*played, seeds=int(entry.trained), effort=effort)

    def entry_of(entry: _Score) -> Score:
        if entry.runs and entry.model_fields_set - {"policy", "runs"}:
            raise InputError(f"{entry.policy!r} has figures of its own beside its runs.")
        return Score.together(entry.policy, list(map(score, entry.runs))) if entry.runs else score(entry)

    if stored.hold.failure or (stored.optimum and stored.optimum.failure):
        raise InputError("a yardstick is marked as failed.")
    optimum = score(stored.optimum) if stored.optimum else None
    scores = tuple(map(entry_of, stored.scores))
    hold = score(stored.hold, ["iae", "objective"])
    board = Board(conditions, episodes, stored.seed_base, hold, optimum, scores, split=stored.split)
    if stored.seeds != board.seeds:
        raise InputError(f"its seeds are not the {stored.split} seeds of its seed base.")
    if stored.fingerprint != board.fingerprint:
        raise InputError("its fingerprint does not match its plant, scenario and seeds.")
    if len({entry.policy for entry in scores}) < len(scores):
        raise InputError("it lists a policy twice.")
    return board


def _unpack(text: str, shape: tuple[int, int, int], policy: str) -> Array:
    size = 4 * shape[0] * shape[1] * shape[2]
    try:
        unpacker = zlib.decompressobj()
        content = unpacker.decompress(base64.b64decode(text, validate=True), min(size, MAX_BYTES) + 1)
        actions = np.frombuffer(content, "<f4").reshape(shape)
        if unpacker.eof and np.all(np.abs(actions) <= 1):
            return actions
    except (ValueError, zlib.error):
        pass
    raise InputError(f"the actions of {policy!r} cannot be unpacked.")
