"""What an agent sees: features computed from the observation and the task alone.

Stored agents depend on every number in this folder. A change needs a new version, with the old ones kept beside it.
"""

from typing import Any

import gymnasium as gym

from tank_agents.features.first import Features
from tank_agents.features.second import SecondFeatures
from tank_gym import Task
from tank_gym.arrays import Array
from tank_gym.errors import check_count

__all__ = ["VERSIONS", "FeatureObservation", "Features", "features_of"]

VERSIONS = (Features, SecondFeatures)


def features_of(task: Task, version: int) -> Features:
    return VERSIONS[check_count("the features' version", version, 1, len(VERSIONS)) - 1](task)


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
        observation, info = self.env.reset(seed=seed, options=options)
        return self._features.reset(observation[None])[0], info

    def step(self, action: Array) -> tuple[Array, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self._features.step(observation[None])[0], reward, terminated, truncated, info
