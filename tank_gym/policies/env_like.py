"""The ways in which a caller may name an environment, and the wrappers around it that can be ignored."""

from typing import Any

import gymnasium as gym

from tank_gym.environments import Setup, Task
from tank_gym.errors import InputError
from tank_gym.files import PathLike
from tank_gym.plant import Plant

EnvLike = PathLike | Plant | gym.Env | gym.vector.VectorEnv | Setup

# Wrappers that change nothing that a policy sees or does.
PASSIVE_WRAPPERS = (
    # Gymnasium
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "HumanRendering",
    # Stable-Baselines3
    "Monitor",
    "VecMonitor",
    "VecCheckNan",
    "VecVideoRecorder",
)


def is_passive_wrapper(wrapper: object) -> bool:
    """Whether this wrapper changes nothing that a policy sees or does."""
    # The name is not enough, because a user's wrapper may have the same name and do more.
    package = type(wrapper).__module__.partition(".")[0]
    return package in ("gymnasium", "stable_baselines3") and type(wrapper).__name__ in PASSIVE_WRAPPERS


def as_task(env: EnvLike | Task) -> Task:
    return env if isinstance(env, Task) else as_setup(env).task


def as_setup(env: EnvLike, **keywords: Any) -> Setup:
    """The setup of an existing environment, or a new setup from an id or a plant and these keywords."""
    bare_env = getattr(env, "unwrapped", None)
    existing = env if isinstance(env, Setup) else getattr(bare_env, "setup", None)
    if existing is None:
        arguments: dict[str, Any] = {"plant": env} | keywords
        return Setup(**arguments)
    if keywords:
        raise InputError(f"{', '.join(keywords)} cannot change an environment that exists. Pass its id instead.")
    return existing
