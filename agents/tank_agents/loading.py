"""Turning an agent's folder, a Stable-Baselines3 `.zip` or a model into a policy."""

import gc
import importlib
import json
import zipfile
from pathlib import Path
from typing import Any

from tank_agents import normalising
from tank_agents.agent import Agent, OnFeatures
from tank_agents.features import Features
from tank_agents.network import Actor
from tank_agents.wrapped import needs_wrappers, with_wrappers
from tank_gym import InputError, Task
from tank_gym.errors import require
from tank_gym.policies import AGENT_FILE, Controller, Predictor, is_same_space

# A saved model does not name its algorithm. The first of these whose settings it has opens it; TD3 also opens DDPG.
_ALGORITHMS = {
    "sb3_contrib.TQC": {"top_quantiles_to_drop_per_net"},
    "sb3_contrib.RecurrentPPO": {"_last_lstm_states"},
    "sb3_contrib.TRPO": {"cg_max_steps"},
    "sb3_contrib.ARS": {"n_delta"},
    "sb3_contrib.CrossQ": {"policy_delay", "target_entropy"},
    "stable_baselines3.SAC": {"target_entropy"},
    "stable_baselines3.TD3": {"policy_delay"},
    "stable_baselines3.PPO": {"clip_range"},
    "stable_baselines3.A2C": set(),
}
_UNKNOWN = "scored without VecNormalize, and this object does not show whether it was trained under that"


def load(source: Any, task: Task) -> Controller | None:
    """The `tank_gym.loaders` entry point, for a path or a model with `predict`. None if a path is no agent's."""
    if not isinstance(source, Path):
        return _from_model(_owner(source), task)
    if source.is_dir() and not (source / AGENT_FILE).is_file():
        raise InputError(f"{source}: has no {AGENT_FILE}. Give a folder that tank-gym train wrote, or a .zip file.")
    if source.is_dir() or source.suffix == ".npz":
        return Agent(task, Actor.load(source / AGENT_FILE if source.is_dir() else source))
    return _from_zip(source, task) if source.suffix.lower() == ".zip" else None


def _owner(model: Any) -> Any:
    """The algorithm whose `policy` this is, if that still lives. Only it knows the environment."""
    if not hasattr(model, "squash_output"):
        return model
    base = require("stable_baselines3.common.base_class", "rl").BaseAlgorithm
    algorithms = (other for other in gc.get_objects() if base in type(other).__mro__)
    return next((a for a in algorithms if model in (vars(a).get("policy"), vars(a).get("actor"))), model)


def _from_model(model: Any, task: Task) -> Controller:
    if needs_wrappers(model):
        return with_wrappers(model)
    normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()
    if normaliser is not None and normalising.has_statistics(normaliser):
        return _on_its_space(model, task, normaliser)
    policy, normalised = _on_its_space(model, task), normalising.saw_normalised(model, task)
    if normalised:
        raise InputError(f"the model {normalising.MISSING} Give its .zip, or load it with env=VecNormalize.load(...).")
    if normalised is None:
        policy.note = "; ".join(filter(None, [policy.note, _UNKNOWN]))
    return policy


def _on_its_space(model: Any, task: Task, normaliser: Any = None) -> "Predictor | _ModelOnFeatures":
    space, normalise = Features(task).space, None if normaliser is None else normalising.frozen(normaliser)
    if is_same_space(getattr(model, "observation_space", None), space):
        return _ModelOnFeatures(task, Predictor(model, space, task.action_space, normalise))
    return Predictor(model, task.observation_space, task.action_space, normalise)


class _ModelOnFeatures(OnFeatures):
    act: Predictor

    def __init__(self, task: Task, predictor: Predictor) -> None:
        super().__init__(task, predictor)
        self.note, self.batched, self.lacks_reset = predictor.note, predictor.batched, predictor.lacks_reset

    def reset(self) -> None:
        super().reset()
        self.act.reset()


def _from_zip(path: Path, task: Task) -> Controller:
    require("stable_baselines3", "rl")
    try:
        with zipfile.ZipFile(path) as archive:
            settings = json.loads(archive.read("data")).keys()
        library, name = next(name for name, own in _ALGORITHMS.items() if own <= settings).split(".")
        model = getattr(importlib.import_module(library), name).load(
            path, device="cpu", custom_objects={"buffer_size": 1}
        )
    except Exception as error:
        fix = " Run: pip install sb3-contrib" * ("No module named 'sb3_contrib'" in str(error))
        raise InputError(f"{path}: cannot be opened as a Stable-Baselines3 model ({error}).{fix}") from None
    if normalising.saw_normalised(model, task):
        _on_its_space(model, task)  # another space is the first thing to say
        return _on_its_space(model, task, normalising.statistics_beside(path, model, task))
    return _from_model(model, task)
