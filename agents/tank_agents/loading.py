"""Turning an agent's folder, a Stable-Baselines3 `.zip` or a model into a policy."""

import json
import pickle
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from tank_agents.agent import Agent, OnFeatures
from tank_agents.features import Features
from tank_agents.network import Actor
from tank_gym import InputError, Task
from tank_gym.errors import require
from tank_gym.policies import Predictor

AGENT_FILE = "agent.npz"
_ALGORITHMS = {"sac": "SAC", "td3": "TD3"}  # by the policy's module; TD3 also opens DDPG
_NO_STATISTICS = "was trained under VecNormalize, and its statistics are missing."


def load(source: Any, task: Task) -> Any:
    """The `tank_gym.loaders` entry point, for a path or a model with `predict`. None if a path is no agent's."""
    if not isinstance(source, Path):
        return _from_model(source, task, getattr(source, "get_vec_normalize_env", lambda: None)())
    if source.is_dir() and not (source / AGENT_FILE).is_file():
        raise InputError(f"{source}: has no {AGENT_FILE}. Give a folder that tank-gym train wrote, or a .zip file.")
    if source.is_dir() or source.suffix == ".npz":
        return Agent(task, Actor.load(source / AGENT_FILE if source.is_dir() else source))
    return _from_zip(source, task) if source.suffix.lower() == ".zip" else None


def _from_model(model: Any, task: Task, normaliser: Any) -> Any:
    if normaliser is None and _saw_normalised(model, task):
        raise InputError(f"the model {_NO_STATISTICS} Load it with env=VecNormalize.load(...).")
    space = Features(task).space
    if getattr(getattr(model, "observation_space", None), "shape", None) != space.shape:
        return Predictor(model, task.observation_space, task.action_space, normaliser)
    return _ModelOnFeatures(task, Predictor(model, space, task.action_space, normaliser))


def _saw_normalised(model: Any, task: Task) -> bool:
    """Stable-Baselines3 does not record VecNormalize. But it keeps the last observation that the model saw.

    Some entries of an observation follow from others, and normalising breaks that.
    """
    last, features = getattr(model, "_last_obs", None), Features(task)
    if getattr(model, "_last_original_obs", None) is None:
        return False
    if last is None:  # loaded with an environment; only an on-policy model has an original for no other reason
        return not hasattr(model, "replay_buffer")
    if np.shape(last)[1:] == features.space.shape:
        return not features.are_intact(last)
    if np.shape(last)[1:] != task.observation_space.shape:
        return False
    reading, seen = task.read(last), np.searchsorted(task.plant.measured, task.plant.controlled)
    return not np.allclose(reading.errors, reading.setpoints - reading.levels[:, seen], atol=1e-3)


class _ModelOnFeatures(OnFeatures):
    act: Predictor

    def __init__(self, task: Task, predictor: Predictor) -> None:
        super().__init__(task, predictor)
        self.note = predictor.note

    def reset(self) -> None:
        super().reset()
        self.act.reset()


def _from_zip(path: Path, task: Task) -> Any:
    algorithms = require("stable_baselines3", "rl")
    try:
        with zipfile.ZipFile(path) as archive:
            data = json.loads(archive.read("data"))
        library, family = data["policy_class"]["__module__"].split(".")[:2]
        if library == "sb3_contrib":
            raise ValueError("it is from sb3-contrib; load it yourself and pass the model to evaluate")
        name = _ALGORITHMS.get(family) or ("PPO" if "clip_range" in data else "A2C")
        model = getattr(algorithms, name).load(path, device="cpu", custom_objects={"buffer_size": 1})
    except Exception as error:
        raise InputError(f"{path}: cannot be opened as a Stable-Baselines3 model ({error}).") from None
    if not _saw_normalised(model, task):
        return _from_model(model, task, None)
    places = [path.with_name(f"{path.stem}_vecnormalize.pkl"), path.with_name("vecnormalize.pkl")]
    statistics = next((place for place in places if place.is_file()), None)
    if statistics is None:
        raise InputError(f"{path}: {_NO_STATISTICS} Save them beside it: env.save({str(places[0])!r}).")
    try:
        normaliser = pickle.loads(statistics.read_bytes())
        normaliser.normalize_obs(model.observation_space.sample())
    except Exception as error:
        raise InputError(f"{statistics}: does not hold this model's VecNormalize statistics ({error}).") from None
    return _from_model(model, task, normaliser)
