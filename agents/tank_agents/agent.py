"""Agents as policies."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tank_agents.features import Features
from tank_agents.network import Actor
from tank_gym import NotApplicable, Policy, Task
from tank_gym.arrays import Array

PRETRAINED = Path(__file__).parent / "pretrained"
REFERENCES = Path(__file__).parent / "references"


class OnFeatures(Policy):
    """A function from a batch of features to a batch of actions."""

    def __init__(self, task: Task, act: Callable[[Array], Array]) -> None:
        super().__init__(task)
        self.act, self.features = act, Features(task)

    def __call__(self, observation: ArrayLike) -> Array:
        batch = np.atleast_2d(observation)
        features = self.features.step(batch) if self._started else self.features.reset(batch)
        self._started = True
        return np.reshape(self.act(features if self.batched else features[0]), (*np.shape(observation)[:-1], -1))


class Agent(OnFeatures):
    """An exported actor, which drives the pumps by itself."""

    def __init__(self, task: Task, actor: Actor) -> None:
        super().__init__(task, actor)
        theirs = actor.card.observation_size, len(actor.layers[0][0]), len(actor.layers[-1][1])
        ours = task.observation_space.shape[0], self.features.size, task.action_space.shape[0]
        if theirs != ours:
            raise NotApplicable(
                f"the agent was trained on {actor.card.environment}, whose numbers of observations, features and pumps "
                f"are {theirs}. {task.plant.name} under {task.scenario_name} has {ours}."
            )
        if (Path(actor.card.environment).name, actor.card.dt) != (Path(task.plant.origin).name, task.dt):
            self.note = f"trained on {actor.card.environment} at dt={actor.card.dt:g}"
        elif task.travel_price or task.violation_price:
            self.note = "trained for standard, without this scenario's prices"


class _Pretrained(Agent):
    algo: str

    def __init__(self, task: Task, gains: Mapping[str, Any] | None = None) -> None:
        path = PRETRAINED / task.env_id / f"{self.algo}.npz"
        if not path.is_file():
            raise NotApplicable(
                f"it is pretrained for the built-in plants only. Try: tank-gym train --algo {self.algo}"
            )
        super().__init__(task, Actor.load(path))
        Policy.__init__(self, task, gains)  # refuses any gain


class PretrainedPPO(_Pretrained):
    """The shipped PPO agent of a built-in environment."""

    algo = "ppo"


class PretrainedSAC(_Pretrained):
    """The shipped SAC agent of a built-in environment."""

    algo = "sac"
