"""The scores of several policies on the same episodes."""

import functools
import hashlib
import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from tank_gym import ids
from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.errors import unknown
from tank_gym.formats import Table, parse
from tank_gym.plant import Plant, load_plant
from tank_gym.plant.schema import PlantFile
from tank_gym.playing.rollout import Rollout
from tank_gym.playing.trajectory import replay
from tank_gym.policies import Effort
from tank_gym.results.suite import SUITE
from tank_gym.scenario import Scenario, scenario_names
from tank_gym.scenario.seeds import scoring_seeds


@dataclass(frozen=True, eq=False)
class Score:
    """One policy's result: a value for each episode in `metrics`, or else the `failure`.

    Where several training runs are one entry, `runs` has the score of each, and `metrics` is their mean.
    """

    policy: str
    metrics: dict[str, Array] = field(default_factory=dict)
    seconds_per_step: float = 0.0
    failure: str | None = None
    note: str = ""
    actions: Array | None = field(default=None, repr=False)
    reference: bool = False  # shipped with tank-gym, and not played in this run
    runs: tuple["Score", ...] = field(default=(), repr=False)
    seeds: int = 0  # how many training runs stand behind it; 0 for a law, or where that is unknown
    effort: Effort | None = None  # of its tuning, or of one training run; None in files before version 3

    @classmethod
    def of(cls, policy: str, rollout: Rollout) -> "Score":
        metrics, seconds, seeds = rollout.metrics, rollout.seconds_per_step, int(rollout.trained)
        return cls(
            policy, metrics, seconds, note=rollout.note, actions=rollout.actions, seeds=seeds, effort=rollout.effort
        )

    @classmethod
    def together(cls, policy: str, runs: Sequence["Score"]) -> "Score":
        """Several runs as one entry. A run that failed is left out of the figures, and named in the note."""
        finished = [run for run in runs if not run.failure]
        if not finished:
            return cls(policy, failure=runs[0].failure, runs=tuple(runs))
        remarks: dict[str, list[str]] = {}
        for run in runs:
            for remark in [f"failed and is left out: {run.failure}"] if run.failure else run.note.split("; "):
                remarks.setdefault(remark, []).append(run.policy)
        notes = [
            text if len(who) == len(runs) else f"{', '.join(who)} ({text})" for text, who in remarks.items() if text
        ]
        if len({run.metrics["iae"].tobytes() for run in finished}) < len(finished):
            notes.append("some runs score exactly alike, so the interval may be too narrow")
        names = [name for name in finished[0].metrics if all(name in run.metrics for run in finished)]
        metrics = {name: np.mean([run.metrics[name] for run in finished], axis=0) for name in names}
        seconds = float(np.mean([run.seconds_per_step for run in finished]))
        note, effort = "; ".join(notes), finished[0].effort
        return cls(policy, metrics, seconds, note=note, runs=tuple(runs), seeds=len(finished), effort=effort)

    @property
    def finished_runs(self) -> list["Score"]:
        """The scores that were played: its runs, or else itself."""
        return [run for run in self.runs or [self] if not run.failure]

    def with_metrics(self, change: Callable[[Array], Array]) -> "Score":
        metrics = {name: change(values) for name, values in self.metrics.items()}
        return replace(self, metrics=metrics, runs=tuple(run.with_metrics(change) for run in self.runs))

    def agrees_with(self, other: "Score") -> bool:
        if self.failure or other.failure:
            return self.failure == other.failure
        return np.allclose(self.metrics["iae"], other.metrics["iae"], rtol=1e-3)


class Conditions(Table):
    """All that decides the episodes, apart from their seeds."""

    environment: str
    plant: dict[str, Any]
    scenario: dict[str, Any]
    dt: float
    noise: float
    disturbances: float
    mismatch: float
    wide_search: bool = False

    @classmethod
    def of(cls, setup: Setup) -> "Conditions":
        return cls(
            environment=setup.base_plant.origin,
            plant=setup.base_plant.spec.as_brief_data(),
            scenario=setup.scenario.as_brief_data(),
            dt=setup.dt,
            noise=setup.noise,
            disturbances=setup.disturbances,
            mismatch=setup.mismatch,
            wide_search=setup.source.wide_search,
        )

    @property
    def scenario_name(self) -> str:
        return str(self.scenario.get("name", "custom"))

    def setup(self) -> Setup:
        plant = Plant(parse(PlantFile, self.plant, "plant"), self.environment)
        scales: dict[str, Any] = {"noise": self.noise, "disturbances": self.disturbances, "mismatch": self.mismatch}
        return Setup(plant, parse(Scenario, self.scenario, "scenario"), self.dt, wide_search=self.wide_search, **scales)

    def physics(self) -> str:
        """The conditions as text, without the names that change nothing."""
        plant = {key: value for key, value in self.plant.items() if key not in ("name", "source")}
        scenario = {key: value for key, value in self.scenario.items() if key != "name"}
        scales = [self.dt, self.noise, self.disturbances, self.mismatch]
        return json.dumps([plant, scenario, *scales, *["wide search"] * self.wide_search])

    def has_built_in_plant(self) -> bool:
        return self.plant == load_plant(self.environment).spec.as_brief_data()

    def are_official(self) -> bool:
        """Whether these are exactly the built-in environment and scenario whose names they bear."""
        if self.environment not in ids.BUILT_IN or self.scenario_name not in scenario_names(
            load_plant(self.environment)
        ):
            return False
        return self.physics() == _official_physics(self.environment, self.scenario_name)

    def are_in_the_suite(self) -> bool:
        """Whether they are a table of the report card, for which tuned gains ship."""
        return self.environment in SUITE.rigs and self.scenario_name in SUITE.scenarios and self.are_official()


@functools.cache
def _official_physics(environment: str, scenario: str) -> str:
    return Conditions.of(Setup(environment, scenario)).physics()


@dataclass(frozen=True, eq=False)
class Board:
    """`hold` and `optimum` are the yardsticks: the starting pump setting kept, and the best sequence found.

    `index` is the one in the objective by which the board ranks. It is a reader's choice, and is not stored.
    """

    conditions: Conditions
    episodes: int
    seed_base: int
    hold: Score
    optimum: Score | None = None
    scores: tuple[Score, ...] = ()
    index: str = "iae"
    split: str = "test"

    @classmethod
    def empty(cls, setup: Setup, episodes: int, seed_base: int, split: str = "test") -> "Board":
        hold = held(setup, scoring_seeds(episodes, seed_base, split))
        return cls(Conditions.of(setup), episodes, seed_base, hold, split=split)

    @cached_property
    def seeds(self) -> list[int]:
        return scoring_seeds(self.episodes, self.seed_base, self.split)

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(f"{self.conditions.physics()}{self.seeds}".encode()).hexdigest()[:16]

    @cached_property
    def title(self) -> str:
        conditions = self.conditions
        altered = conditions.environment in ids.BUILT_IN and not conditions.are_official()
        parts = [conditions.environment, conditions.scenario_name + " (custom conditions)" * altered]
        count = f"{self.episodes} episodes" if self.split == "test" else f"{self.episodes} {self.split} episodes"
        return ", ".join([*parts, count, *["private seeds"] * bool(self.seed_base)])

    @cached_property
    def cautions(self) -> list[str]:
        return self.setup.cautions(self.seeds)

    @property
    def setup(self) -> Setup:
        return _setup_of(self.conditions.model_dump_json())

    @property
    def is_priced(self) -> bool:
        return any(self.conditions.scenario.get("prices", {}).values())

    def objective(self, score: Score) -> Array:
        """For each episode. The stored objective holds the IAE, and gives the pumps' travel for the others."""
        metrics = score.metrics
        if not self.is_priced:
            return metrics[self.index]
        if self.index == "iae":
            return metrics["objective"]
        scales, violation = self.setup.reward_scales, self.setup.task.violation_price * metrics["violation"]
        travel = (metrics["objective"] - metrics["iae"] - violation) / scales["iae"]
        return metrics[self.index] + scales[self.index] * travel + violation

    def objective_by_run(self, score: Score) -> Array:
        return np.array([self.objective(run) for run in score.finished_runs])

    def __getitem__(self, policy: str) -> Score:
        scores = {score.policy: score for score in self.scores}
        if policy not in scores:
            raise KeyError(unknown("policy", policy, scores))
        return scores[policy]

    def joined(self, other: "Board") -> "Board":
        """This board with another's scores. One that is here already is dropped, and a namesake gets a number."""
        if other.fingerprint != self.fingerprint:
            raise ValueError("results with different fingerprints cannot share a table.")
        scores = {score.policy: score for score in self.scores}
        for score in other.scores:
            name, number = score.policy, 1
            while name in scores and not scores[name].agrees_with(score):
                number += 1
                name = f"{score.policy} ({number})"
            if name not in scores or not any(run.actions is not None for run in scores[name].finished_runs):
                scores[name] = replace(score, policy=name)
        return replace(self, scores=tuple(scores.values()), optimum=self.optimum or other.optimum)


@functools.lru_cache(maxsize=128)
def _setup_of(conditions: str) -> Setup:
    return Conditions.model_validate_json(conditions).setup()


def replayed(setup: Setup, seeds: list[int], actions: Array) -> dict[str, Array]:
    """The metrics that `actions[episode, step, pump]` earn."""
    size = max(1, 500_000 // setup.steps)
    chunks = (replay(setup, seeds[at : at + size], actions[at : at + size]) for at in range(0, len(seeds), size))
    rows = [trajectory.metrics for chunk in chunks for trajectory in chunk]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def held(setup: Setup, seeds: list[int]) -> Score:
    first = setup.task.action(setup.episodes(seeds).pumps)
    actions = np.broadcast_to(first[:, None], (len(seeds), setup.steps, first.shape[1]))
    metrics = replayed(setup, seeds, actions)
    return Score("hold", {name: metrics[name] for name in ("objective", "iae")})
