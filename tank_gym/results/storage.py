"""The results file: versioned JSON."""

import base64
import contextlib
import json
import math
import tomllib
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, NamedTuple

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
from tank_gym.results.board import Board
from tank_gym.results.conditions import Conditions
from tank_gym.results.score import Score
from tank_gym.scenario import Scenario
from tank_gym.scenario.seeds import MAX_EPISODES, MAX_SEED_BASE

FORMAT = "tank-gym results"
MAX_BYTES = 3_000_000_000
# Kept as the text of their own files, since tools that rewrite JSON reorder keys, and the order of tanks matters.
_AS_TOML: dict[str, type[Document]] = {"plant": PlantFile, "scenario": Scenario}
_REQUIRED_METRICS = ("itae", "iae", "ise", "pump_travel", "objective", "violation")  # those that tables show
_REQUIRED_OF_HOLD = ("iae", "objective")
_ACTION_TYPE = np.dtype("<f4")  # little-endian float32

# Upper bounds for the size of a file.
_BASE64_GROWTH = 1.34  # 4/3, and a little for zlib's headers
_BYTES_PER_NUMBER = 25
_MOST_METRICS = 18  # without those of single tanks
_METRICS_PER_TANK = 3
_OTHER_BYTES_PER_EPISODE = 50


class _StoredEffort(Table):
    episodes: Annotated[int, Field(ge=0, le=10**15)] | None
    steps: Annotated[int, Field(ge=0, le=10**15)] | None


class _StoredRun(Table):
    policy: str
    trained: bool = False
    effort: _StoredEffort | None = None
    note: str = ""
    failure: str | None = None
    seconds_per_step: float = 0.0
    metrics: dict[str, list[float]] = {}  # noqa: RUF012 (pydantic copies defaults)
    actions: str | None = None  # [episode, step, pump] as little-endian float32, through zlib and base64


class _StoredScore(_StoredRun):
    runs: tuple[_StoredRun, ...] = ()  # if there are runs, only the policy's name is stored beside them


class _StoredBoard(Table):
    fingerprint: str
    conditions: dict[str, Any]
    seed_base: Annotated[int, Field(ge=0, le=MAX_SEED_BASE)]
    split: str = "test"
    seeds: list[int] = Field(min_length=1, max_length=MAX_EPISODES)
    hold: _StoredRun
    optimum: _StoredRun | None = None
    scores: list[_StoredScore]


class _StoredFile(Document):
    NEWEST: ClassVar[int] = 3  # version 2 added `trained`, `runs` and `split`, and version 3 `effort`
    format: str
    versions: dict[str, str]
    boards: list[_StoredBoard] = Field(min_length=1)


class FileContent(NamedTuple):
    boards: list[Board]
    versions: dict[str, str]  # of the packages that made it


def check_name(path: PathLike) -> None:
    """Refuse a name whose suffix is that of a leaderboard."""
    if Path(path).suffix.lower() in (".html", ".htm", ".md", ".csv", ".tex"):
        raise InputError(
            f"{path}: names a leaderboard, and results are saved as JSON. End the name in .json, "
            f"and then run: tank-gym leaderboard results.json --out {Path(path).name}"
        )
    warn_of_suffix(path, ".json")


def write(path: PathLike, boards: Sequence[Board], versions: dict[str, str]) -> None:
    check_name(path)
    stored = [_store_board(board) for board in boards]
    content = {"format": FORMAT, "format_version": _StoredFile.NEWEST, "versions": versions, "boards": stored}
    text = json.dumps(content, separators=(",", ":"), allow_nan=False) + "\n"
    if len(text) > MAX_BYTES:
        raise InputError(
            f"{path}: would be larger than the {MAX_BYTES / 1e9:g} GB that can be read back. Save fewer scores."
        )
    write_text(path, text)


def largest_size(setup: Setup, episodes: int, policies: int) -> float:
    """The most bytes that these scores can take in a file: actions that do not compress, and numbers at full length."""
    action_bytes = _ACTION_TYPE.itemsize * setup.steps * len(setup.plant.pump_names)
    metrics = _MOST_METRICS + _METRICS_PER_TANK * len(setup.plant.controlled)
    bytes_per_policy = _BASE64_GROWTH * action_bytes + _BYTES_PER_NUMBER * metrics
    return episodes * (policies * bytes_per_policy + _OTHER_BYTES_PER_EPISODE)


def read(path: PathLike) -> FileContent:
    text = read_text(path, MAX_BYTES)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError) as error:
        starts_like_results = FORMAT in text[:200]
        cause = "is cut short or damaged" if starts_like_results else "is not a tank-gym results file"
        raise InputError(f"{path}: {cause} ({error}). Make one with: tank-gym bench --out results.json") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path}: is not a tank-gym results file. Make one with: tank-gym bench --out results.json")
    stored = parse(_StoredFile, content, path)
    try:
        return FileContent([_restore_board(board) for board in stored.boards], stored.versions)
    except InputError as error:
        raise InputError(f"{path}: {error} The file was edited or damaged, so run bench again.") from None


def _store_board(board: Board) -> dict[str, Any]:
    conditions = board.conditions.model_dump(exclude_defaults=True)
    for key in _AS_TOML:
        conditions[key] = tomli_w.dumps(getattr(board.conditions, key))
    return {
        "fingerprint": board.fingerprint,
        "conditions": conditions,
        "seed_base": board.seed_base,
        "split": board.split,
        "seeds": board.seeds,
        "hold": _store_score(board.hold),
        "optimum": _store_score(board.optimum) if board.optimum else None,
        "scores": [_store_score(score) for score in board.scores],
    }


def _store_score(score: Score) -> dict[str, Any]:
    if score.runs:
        return {"policy": score.policy, "runs": [_store_score(run) for run in score.runs]}
    stored = _StoredRun(
        policy=score.policy,
        trained=bool(score.seeds),
        effort=_StoredEffort(episodes=score.effort.episodes, steps=score.effort.steps) if score.effort else None,
        note=score.note,
        failure=score.failure,
        seconds_per_step=score.seconds_per_step,
        metrics={name: values.tolist() for name, values in score.metrics.items()},
        actions=None if score.actions is None else _encode_actions(score.actions),
    )
    return stored.model_dump(exclude_defaults=True)


def _restore_conditions(stored: dict[str, Any]) -> Conditions:
    try:
        tables = {key: tomllib.loads(stored[key]) for key in _AS_TOML}
    except (KeyError, TypeError, AttributeError, tomllib.TOMLDecodeError, RecursionError):
        raise InputError("its plant or its scenario is missing, or is not TOML.") from None
    checked = {key: parse(schema, tables[key], key).as_brief_data() for key, schema in _AS_TOML.items()}
    return parse(Conditions, stored | checked, "conditions")


def _restore_board(stored: _StoredBoard) -> Board:
    conditions = _restore_conditions(stored.conditions)
    episodes = len(stored.seeds)
    reader = _ScoreReader(conditions, episodes)
    if stored.hold.failure or (stored.optimum and stored.optimum.failure):
        raise InputError("a yardstick is marked as failed.")
    optimum = reader.run(stored.optimum) if stored.optimum else None
    scores = tuple(reader.score(score) for score in stored.scores)
    hold = reader.run(stored.hold, required=_REQUIRED_OF_HOLD)
    board = Board(conditions, episodes, stored.seed_base, hold, optimum, scores, split=stored.split)
    if stored.seeds != board.seeds:
        raise InputError(f"its seeds are not the {stored.split} seeds of its seed base.")
    if stored.fingerprint != board.fingerprint:
        raise InputError("its fingerprint does not match its plant, scenario and seeds.")
    if len({score.policy for score in scores}) < len(scores):
        raise InputError("it lists a policy twice.")
    return board


class _ScoreReader:
    """Restores the scores of one board, and checks them against its episodes."""

    def __init__(self, conditions: Conditions, episodes: int) -> None:
        setup = conditions.setup()
        self.episodes = episodes
        self.action_shape = (episodes, setup.steps, len(setup.plant.pump_names))
        self.has_prices_or_limits = "prices" in conditions.scenario or "limits" in conditions.scenario

    def score(self, stored: _StoredScore) -> Score:
        if not stored.runs:
            return self.run(stored)
        if stored.model_fields_set - {"policy", "runs"}:
            raise InputError(f"{stored.policy!r} has figures of its own beside its runs.")
        return Score.together(stored.policy, [self.run(run) for run in stored.runs])

    def run(self, stored: _StoredRun, required: Sequence[str] = _REQUIRED_METRICS) -> Score:
        metrics = self._metrics(stored)
        if not stored.failure:
            for name in [*required, *metrics]:
                if len(metrics.get(name, ())) != self.episodes:
                    raise InputError(f"{stored.policy!r} does not have one {name} for each episode.")
        actions = None
        if stored.actions is not None:
            actions = _decode_actions(stored.actions, self.action_shape, stored.policy)
        return Score(
            stored.policy,
            metrics=metrics,
            seconds_per_step=stored.seconds_per_step,
            failure=stored.failure,
            note=stored.note,
            actions=actions,
            seeds=1 if stored.trained else 0,
            effort=Effort(stored.effort.episodes, stored.effort.steps) if stored.effort else None,
        )

    def _metrics(self, stored: _StoredRun) -> dict[str, Array]:
        metrics = {name: np.array(values) for name, values in stored.metrics.items()}
        # Files of the first release have no objective and no violation, because no scenario had prices or limits.
        if "iae" in metrics and "objective" not in metrics and not self.has_prices_or_limits:
            metrics["objective"] = metrics["iae"]
            if "itae" in metrics:  # the yardstick hold has neither this nor a violation
                metrics["violation"] = 0 * metrics["iae"]
        return metrics


def _encode_actions(actions: Array) -> str:
    compressed = zlib.compress(actions.astype(_ACTION_TYPE).tobytes(), zlib.Z_BEST_SPEED)
    return base64.b64encode(compressed).decode()


def _decode_actions(text: str, shape: tuple[int, int, int], policy: str) -> Array:
    expected_bytes = _ACTION_TYPE.itemsize * math.prod(shape)
    with contextlib.suppress(ValueError, zlib.error):
        compressed = base64.b64decode(text, validate=True)
        # The limit keeps a damaged or hostile file from filling the memory.
        decompressor = zlib.decompressobj()
        content = decompressor.decompress(compressed, max_length=min(expected_bytes, MAX_BYTES) + 1)
        actions = np.frombuffer(content, _ACTION_TYPE).reshape(shape)
        if decompressor.eof and np.all(np.abs(actions) <= 1):
            return actions
    raise InputError(f"the actions of {policy!r} cannot be unpacked.")
