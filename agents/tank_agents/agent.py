"""Agents as policies."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tank_agents.features import Features, features_of
from tank_agents.moves import moved
from tank_agents.network import SHORT_EPISODES, Actor, Card
from tank_gym import NotApplicable, Policy, Reading, Scenario, Task
from tank_gym.arrays import Array
from tank_gym.policies import Effort, SampleHold
from tank_gym.scenario import GENERATED

PRETRAINED = Path(__file__).parent / "pretrained"
REFERENCES = Path(__file__).parent / "references"
_SCENARIO = "practised for"


class OnFeatures(Policy):
    """A function from a batch of features to a batch of actions, or of `moves`."""

    def __init__(self, task: Task, act: Callable[[Array], Array], features: Features, moves: bool = False) -> None:
        super().__init__(task)
        self.act, self.features, self.moves = act, features, moves

    def __call__(self, observation: ArrayLike) -> Array:
        if not self._started:
            self._hold_samples = SampleHold(self.task)
        batch = self._narrowed(self._hold_samples(np.atleast_2d(observation)))
        features = self.features.step(batch) if self._started else self.features.reset(batch)
        self._started = True
        actions = np.reshape(self.act(features if self.batched else features[0]), (len(batch), -1))
        actions = moved(self.features.task, batch, actions) if self.moves else actions
        return actions.reshape(*np.shape(observation)[:-1], -1)

    def _narrowed(self, observations: Array) -> Array:
        if (own := self.features.task) is self.task:
            return observations
        reading, kept = self.task.read(observations), np.isin(self.task.plant.measured, own.plant.measured)
        upcoming = reading.upcoming if len(own.preview_times) else None
        return own.observation(Reading(reading.levels[:, kept], *reading[1:], upcoming))


class Agent(OnFeatures):
    """An exported actor, which drives the pumps by itself."""

    def __init__(self, task: Task, actor: Actor) -> None:
        card = actor.card
        own, practised = _as_practised(task, card), card.practised.scenario_name if card.practised else "standard"
        super().__init__(task, actor, features_of(own, card.features), card.moves)
        theirs = card.observation_size, len(actor.layers[0][0]), len(actor.layers[-1][1])
        ours = own.observation_space.shape[0], self.features.size, own.action_space.shape[0]
        if theirs != ours:
            raise NotApplicable(
                f"the agent was trained on {card.environment} under {practised}, whose numbers of observations, "
                f"features and pumps are {theirs}. {task.plant.name} under {task.scenario_name} has {ours}."
            )
        if (Path(card.environment).name, card.dt) != (Path(task.plant.origin).name, task.dt):
            self.note = f"trained on {card.environment} at dt={card.dt:g}"
        elif practised not in ("standard", task.scenario_name):
            self.note = f"trained for {practised}"
        elif practised != task.scenario_name and (task.travel_price or task.violation_price):
            self.note = "trained for standard, without this scenario's prices"
        self._training, self._effort = card.training(), _effort(card, task)


def _effort(card: Card, task: Task) -> Effort:
    """Of the whole run, whichever checkpoint was kept. Twins play the same episode."""
    steps = max(card.steps, card.recipe.get("steps", 0))
    if card.environment != task.plant.origin or (card.practised and card.practised.scenario_name not in GENERATED):
        return Effort(None, steps)  # the length of its episodes is unknown
    length = task.plant.spec.duration / card.dt / (SHORT_EPISODES if card.recipe.get("short", True) else 1)
    return Effort(round(steps / length / card.recipe.get("twins", 1)), steps)


def _as_practised(task: Task, card: Card) -> Task:
    """The task without the sensors, preview and limits that an agent never had, so that it can play beside them."""
    plant, had = task.plant, card.practised
    if had is None or not set(plant.controlled_names) <= set(had.sensors) <= set(plant.measured_names):
        return task
    bounds = zip(plant.tank_names, np.maximum(task.level_min, 0), task.level_max, strict=True)
    limits = {name: (low, high) for name, low, high in bounds if np.isfinite(high)}
    preview = float(task.preview_times.max(initial=0))
    if len(had.sensors) == len(plant.measured) and had.preview >= bool(preview) and had.limits >= bool(limits):
        return task
    scenario = Scenario(sensors=had.sensors, preview=preview * had.preview, limits=limits if had.limits else {})
    return Task(scenario.applied_to(plant), task.dt, scenario)


class _Pretrained(Agent):
    """The agent for the task's scenario, or for the one after an @. Where none is shipped, that for `standard`."""

    algo: str

    def __init__(self, task: Task, gains: Mapping[str, Any] | None = None) -> None:
        gains = dict(gains or {})
        if not (paths := self._files(task, gains.pop(_SCENARIO, None))):
            raise NotApplicable(
                f"it is pretrained for the built-in plants only. Try: tank-gym train --algo {self.algo}"
            )
        super().__init__(task, Actor.load(paths[0]))
        Policy.__init__(self, task, gains)  # refuses any gain

    @classmethod
    def stored_gains(cls, task: Task, which: str) -> Mapping[str, Any]:
        return {_SCENARIO: which} if which in GENERATED else super().stored_gains(task, which)

    @classmethod
    def _files(cls, task: Task, scenario: str | None) -> list[Path]:
        folder, name = PRETRAINED / task.env_id, scenario or task.scenario_name
        own = sorted(folder.glob(f"{cls.algo}-{name}-*.npz")) if name in GENERATED else []
        return own or list(folder.glob(f"{cls.algo}.npz"))

    @classmethod
    def stored_runs(cls, task: Task, which: str) -> list[Path]:
        if which in ("tuned", "default"):
            return cls._files(task, None)
        return cls._files(task, which) if which in GENERATED else []


class PretrainedPPO(_Pretrained):
    """The shipped PPO agent of a built-in environment."""

    algo = "ppo"


class PretrainedSAC(_Pretrained):
    """The shipped SAC agent of a built-in environment."""

    algo = "sac"
