"""Turning an agent's folder, a Stable-Baselines3 `.zip` or a model into a policy."""

import json
import pickle
import zipfile
from pathlib import Path
from typing import Any

from tank_agents.agent import Agent, OnFeatures
from tank_agents.features import Features
from tank_agents.network import Actor
from tank_gym import InputError, Task
from tank_gym.errors import require
from tank_gym.scoring.adapters import Predictor

AGENT_FILE = "agent.npz"
_ALGORITHMS = {"sac": "SAC", "td3": "TD3"}  # by the policy's module; TD3 also opens DDPG
_NO_STATISTICS = "was trained under VecNormalize, and its statistics are missing."


def load(source: Any, task: Task) -> Any:
    """The `tank_gym.loaders` entry point. None if `source` is no agent."""
    if not isinstance(source, Path):
        return (
            _from_model(source, task, getattr(source, "get_vec_normalize_env", lambda: None)())
            if hasattr(source, "predict")
            else None
        )
    if source.is_dir() and not (source / AGENT_FILE).is_file():
        raise InputError(f"{source}: has no {AGENT_FILE}. Give a folder that tank-gym train wrote, or a .zip file.")
    if source.is_dir() or source.suffix == ".npz":
        return Agent(task, Actor.load(source / AGENT_FILE if source.is_dir() else source))
    return _from_zip(source, task) if source.suffix.lower() == ".zip" else None


def _from_model(model: Any, task: Task, normaliser: Any) -> Any:
    # Stable-Baselines3 keeps the raw observation only when it trains under VecNormalize.
    if normaliser is None and getattr(model, "_last_original_obs", None) is not None:
        raise InputError(f"the model {_NO_STATISTICS} Load it with env=VecNormalize.load(...).")
    space = Features(task).space
    if getattr(getattr(model, "observation_space", None), "shape", None) != space.shape:
        return Predictor(model, task.observation_space, task.action_space, normaliser)
    return _ModelOnFeatures(task, Predictor(model, space, task.action_space, normaliser))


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
    if model._last_original_obs is None:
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
