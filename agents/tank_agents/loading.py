"""Turning an agent's folder, a Stable-Baselines3 `.zip` or a model into a policy."""

import contextlib
import gc
import importlib
import json
import zipfile
from pathlib import Path
from typing import Any

from tank_agents import normalising
from tank_agents.agent import Agent, OnFeatures
from tank_agents.features import VERSIONS, Features
from tank_agents.moves import move_space
from tank_agents.network import Actor, Practised
from tank_agents.training.record import read_record
from tank_agents.wrapped import OUT_OF_SIGHT, attached_setup, is_out_of_sight, needs_wrappers, with_wrappers
from tank_gym import InputError, Task
from tank_gym.errors import require
from tank_gym.policies import AGENT_FILE, Controller, Effort, Predictor, is_same_space, run_folders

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
_SETTINGS = ("learning_rate", "gamma", "gae_lambda", "n_steps", "batch_size", "n_epochs", "ent_coef", "tau", "n_envs")
_UNKNOWN = "scored without VecNormalize, and this object does not show whether it was trained under that"


def load(source: Any, task: Task) -> Controller | None:
    """The `tank_gym.loaders` entry point, for a path or a model with `predict`. None if a path is no agent's."""
    if not isinstance(source, Path):
        return _described(_from_model(model := _owner(source), task), model)
    if source.is_dir():
        return _from_folder(source, task)
    if source.suffix == ".npz":
        return Agent(task, Actor.load(source))
    return _from_zip(source, task) if source.suffix.lower() == ".zip" else None


def _from_folder(folder: Path, task: Task) -> Agent:
    if runs := run_folders(folder):
        raise InputError(f"{folder}: holds several runs, which only scoring plays together. Give one, as in {runs[0]}.")
    trouble = None
    with contextlib.suppress(InputError):  # an agent needs no record
        trouble = read_record(folder).trouble
    if not (folder / AGENT_FILE).is_file():
        fix = "Give a folder that tank-gym train wrote, or a .zip file."
        raise InputError(f"{folder}: has no {AGENT_FILE}{f', since {trouble}' if trouble else f'. {fix}'}")
    agent = Agent(task, Actor.load(folder / AGENT_FILE))
    agent.note = "; ".join(filter(None, [agent.note, trouble]))
    return agent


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
    policy = _with_its_statistics(model, task)
    if is_out_of_sight(model):
        policy.note = "; ".join(filter(None, [policy.note, OUT_OF_SIGHT]))
    return policy


def _with_its_statistics(model: Any, task: Task) -> "Predictor | _ModelOnFeatures":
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
    normalise = None if normaliser is None else normalising.frozen(normaliser)
    for features in (version(task) for version in VERSIONS):
        if is_same_space(getattr(model, "observation_space", None), features.space):
            moves = is_same_space(getattr(model, "action_space", None), move_space(task))
            actions = move_space(task) if moves else task.action_space
            return _ModelOnFeatures(task, Predictor(model, features.space, actions, normalise), features, moves)
    return Predictor(model, task.observation_space, task.action_space, normalise)


class _ModelOnFeatures(OnFeatures):
    act: Predictor

    def __init__(self, task: Task, predictor: Predictor, features: Features, moves: bool) -> None:
        super().__init__(task, predictor, features, moves)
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
        return _described(_on_its_space(model, task, normalising.statistics_beside(path, model, task)), model)
    return _described(_from_model(model, task), model)


def _described(policy: Any, model: Any) -> Controller:
    """With what a Stable-Baselines3 model shows of its training, so that unlike runs are not grouped."""
    if hasattr(model, "num_timesteps"):
        settings = {name: getattr(model, name, None) for name in _SETTINGS}
        recipe: dict[str, Any] = {name: value for name, value in settings.items() if isinstance(value, int | float)}
        recipe |= {"layers": getattr(model.policy, "net_arch", None), "inputs": model.observation_space.shape}
        policy._training = {"algorithm": type(model).__name__, "recipe": recipe, "seed": model.seed}
        policy._effort = Effort(None, int(model.num_timesteps))
        if setup := attached_setup(model):
            policy._training |= Practised.of(setup).model_dump(include={"plant", "scenario"})
    return policy
