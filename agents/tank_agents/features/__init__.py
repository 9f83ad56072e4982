"""What an agent sees: features computed from the observation and the task alone.

Stored agents depend on every number in this folder. A change needs a new version, with the old ones kept beside it.
"""

from typing import Any

import gymnasium as gym

from tank_agents.features.first import Features
from tank_agents.features.second import SecondFeatures
from tank_gym import Task
from tank_gym.arrays import Array
from tank_gym.errors import InputError, check_count

__all__ = ["VERSIONS", "FeatureObservation", "Features", "features_of", "features_within"]

VERSIONS = (Features, SecondFeatures)


def features_of(task: Task, version: int) -> Features:
    return VERSIONS[check_count("the features' version", version, 1, len(VERSIONS)) - 1](task)


def features_within(space: gym.Space[Any], task: Task, version: int) -> Features:
    """The features of a changed task, for an environment whose observation space must stay."""
    features = features_of(task, version)
    if features.space != space:
        raise InputError(
            f"{task.plant.name} under {task.scenario_name} has {features.size} features, and this environment's "
            f"observation space is {space}. Delays, lags and limits add features. Make a new environment for it."
        )
    return features


class FeatureObservation(gym.Wrapper[Array, Array, Array, Array], gym.utils.RecordConstructorArgs):
    """Give one environment the features that tank-gym's own agents see, in place of its observation.

    `version` 2 adds the preview, the limits and the pumps' recent past.
    """

    def __init__(self, env: gym.Env[Array, Array], version: int = 1) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, version=version)
        gym.Wrapper.__init__(self, env)
        self._features = features_of(env.get_wrapper_attr("task"), version)
        self.observation_space = self._features.space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        if (task := self.env.get_wrapper_attr("task")) is not self._features.task:  # a keyword has changed
            self._features = features_within(self.observation_space, task, self._features.version)
        observation, info = self.env.reset(seed=seed, options=options)
        return self._features.reset(observation[None])[0], info

    def step(self, action: Array) -> tuple[Array, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self._features.step(observation[None])[0], reward, terminated, truncated, info
