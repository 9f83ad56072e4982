"""What both environments do with their keywords: let a curriculum change them, and store them in the spec."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import Env
from gymnasium.envs.registration import EnvSpec

from tank_gym import ids
from tank_gym.environments.setup import Setup
from tank_gym.errors import InputError, unknown
from tank_gym.plant import Plant, load_plant
from tank_gym.scenario import Scenario

INFO_METRICS = ("last", "always", "never")
INTERRUPTED = "the last step or reset was interrupted, so its episode cannot go on. Call reset() first."


class _Keyword:
    """An attribute that stands for the keyword of the same name."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, env: "Configured | None", owner: type) -> Any:
        return self if env is None else getattr(env.setup, self.name)

    def __set__(self, env: "Configured", value: Any) -> None:
        env.configure(env.keywords | {self.name: value})


class Configured:
    """`setup` follows the keywords at once, and the environment takes it up when it next starts anew."""

    plant, scenario, dt, reward = _Keyword(), _Keyword(), _Keyword(), _Keyword()
    effort_weight, noise, disturbances, mismatch = _Keyword(), _Keyword(), _Keyword(), _Keyword()
    setup: Setup
    _spec: EnvSpec | None = None

    def __init__(self, info_metrics: str, keywords: dict[str, Any]) -> None:
        if info_metrics not in INFO_METRICS:
            raise InputError(unknown("info_metrics", info_metrics, INFO_METRICS))
        self.info_metrics = info_metrics
        self._adopt(Setup(**keywords), keywords)

    def configure(self, keywords: dict[str, Any]) -> None:
        self._adopt(changed_setup(self.setup, keywords), keywords)

    def _adopt(self, setup: Setup, keywords: dict[str, Any]) -> None:
        self.setup, self.keywords, self.task, self.reward_scale = setup, keywords, setup.task, setup.reward_scale
        if self._spec is not None:
            self.spec = replace(self._spec, kwargs=self._spec.kwargs | keywords)

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        # As plain data, since tools such as Minari store a spec as JSON.
        if spec is not None:
            spec = replace(spec, kwargs={name: _plain(value) for name, value in spec.kwargs.items()})
            if isinstance(self, Env):  # d3rlpy needs the length. A vector environment has it as a keyword
                spec.max_episode_steps = self.setup.steps
        self._spec = spec


def changed_setup(old: Setup, keywords: dict[str, Any]) -> Setup:
    """The setup of these keywords, if an environment with the old one can go on with it."""
    new = Setup(**keywords)
    if (new.task.observation_space, new.task.action_space) != (old.task.observation_space, old.task.action_space):
        raise InputError("this change would alter the observation or the action space. Make a new environment for it.")
    return new


def _plain(value: Any) -> Any:
    if isinstance(value, Plant):
        is_built_in = value.origin in ids.BUILT_IN and value.spec == load_plant(value.origin).spec
        return value.origin if is_built_in else value.spec.as_brief_data()
    if isinstance(value, Scenario):
        return value.as_brief_data()
    if isinstance(value, np.generic):
        return value.item()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
