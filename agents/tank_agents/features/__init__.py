"""What an agent sees: features computed from the observation and the task alone.

Stored agents depend on every number in this folder. A change needs a new version, with the old ones kept beside it.
"""

from __future__ import annotations

from typing import Any

import gymnasium as gym

from tank_agents.features.version1 import Features
from tank_agents.features.version2 import FeaturesV2
from tank_gym import Task
from tank_gym.arrays import Array
from tank_gym.errors import InputError, check_count

__all__ = ["VERSIONS", "FeatureObservation", "Features", "features_in_space", "features_of"]

VERSIONS = (Features, FeaturesV2)


def features_of(task: Task, version: int) -> Features:
    """The features of this version, counted from 1."""
    version = check_count("the features' version", version, 1, len(VERSIONS))
    return VERSIONS[version - 1](task)


def features_in_space(space: gym.Space[Any], task: Task, version: int) -> Features:
    """The features of a changed task. Refuses a task whose features no longer fit the environment's space."""
    features = features_of(task, version)
    if features.space != space:
        raise InputError(
            f"{task.plant.name} under {task.scenario_name} has {features.size} features, and this environment's "
            f"observation space is {space}. Delays, lags and limits add features. Make a new environment for it."
        )
    return features


class FeatureObservation(gym.Wrapper[Array, Array, Array, Array], gym.utils.RecordConstructorArgs):
    """A Gymnasium wrapper that replaces the observation by the features that tank-gym's own agents see.

    The features come from the observation and the nominal plant alone. Their scale is fixed, so they need no
    normalisation. `tank_gym.evaluate` recognises a model that was trained on them by its observation space.

    Parameters
    ----------
    env : gymnasium.Env
        A single tank-gym environment. For a batch, use `make_vec_env` with `features`.
    version : {1, 2}
        Version 1 holds the estimated levels, their distance from the steady state at the set-points, that state's
        pump settings, a leaky integral of the errors, and the water in delayed pipes. Version 2 adds the pumps' recent
        past, the observer's recent innovation, the preview and the distance to each level limit.

    Attributes
    ----------
    observation_space : gymnasium.spaces.Box
        A float32 vector with entries from -5 to 5. Its length depends on the plant, the scenario and the version.

    Examples
    --------
    >>> import gymnasium as gym
    >>> from tank_agents import FeatureObservation
    >>> env = FeatureObservation(gym.make("TwoTank-v0"))
    >>> features, info = env.reset(seed=0)
    >>> features.shape
    (16,)
    """

    def __init__(self, env: gym.Env[Array, Array], version: int = 1) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, version=version)
        gym.Wrapper.__init__(self, env)
        self._features = features_of(env.get_wrapper_attr("task"), version)
        self.observation_space = self._features.space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        """Start an episode, and clear the memory of the features.

        Parameters
        ----------
        seed : int, optional
            Chooses the episode.
        options : dict, optional
            Passed to the environment.

        Returns
        -------
        features : numpy.ndarray
            Those of the first observation.
        info : dict
            As the environment gives it.
        """
        task = self.env.get_wrapper_attr("task")
        if task is not self._features.task:  # a keyword of the environment has changed
            self._features = features_in_space(self.observation_space, task, self._features.version)
        observation, info = self.env.reset(seed=seed, options=options)
        return self._features.reset(observation[None])[0], info

    def step(self, action: Array) -> tuple[Array, Any, bool, bool, dict[str, Any]]:
        """Advance the environment and the features by one period.

        Parameters
        ----------
        action : numpy.ndarray
            For each pump, a number from -1 to 1.

        Returns
        -------
        features : numpy.ndarray
            Those of the new observation.
        reward, terminated, truncated, info
            As the environment gives them.
        """
        observation, reward, terminated, truncated, info = self.env.step(action)
        return self._features.step(observation[None])[0], reward, terminated, truncated, info
