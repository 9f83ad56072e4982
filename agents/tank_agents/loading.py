"""Turning an agent's folder, a Stable-Baselines3 `.zip` or a model into a policy."""

import contextlib
import gc
import importlib
import json
import zipfile
from pathlib import Path
from typing import Any

from tank_agents.actor import Actor
from tank_agents.agent import Agent, FeaturePolicy
from tank_agents.card import TrainingTask
from tank_agents.features import VERSIONS, Features
from tank_agents.moves import move_space
from tank_agents.training.record import read_record
from tank_agents.vec_normalize.detection import was_normalised
from tank_agents.vec_normalize.statistics import (
    STATISTICS_MISSING,
    frozen_normalisation,
    has_statistics,
    normaliser_beside,
)
from tank_agents.wrapped import with_wrappers
from tank_agents.wrapper_stack import attached_setup, has_closed_subprocesses, needs_wrappers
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
# Models that differ in one of these are not runs of the same recipe.
_SETTINGS = ("learning_rate", "gamma", "gae_lambda", "n_steps", "batch_size", "n_epochs", "ent_coef", "tau", "n_envs")

_NORMALISING_UNKNOWN = "scored without VecNormalize, and this object does not show whether it was trained under that"
_WRAPPERS_UNKNOWN = "scored without any wrappers inside its SubprocVecEnv, which is closed and cannot show them"


class _ModelOnFeatures(FeaturePolicy):
    """A model whose observations are the features."""

    act: Predictor

    def __init__(self, task: Task, predictor: Predictor, features: Features, moves: bool) -> None:
        super().__init__(task, predictor, features, moves)
        self.note = predictor.note
        self.batched = predictor.batched
        self.lacks_reset = predictor.lacks_reset

    def reset(self) -> None:
        super().reset()
        self.act.reset()


_ModelPolicy = Predictor | _ModelOnFeatures


def load(source: Any, task: Task) -> Controller | None:
    """The `tank_gym.loaders` entry point, for a path or a model with `predict`. None if a path is no agent's."""
    if not isinstance(source, Path):
        model = _algorithm_of(source)
        policy = _from_model(model, task)
        _record_training(policy, model)
        return policy
    if source.is_dir():
        return _from_folder(source, task)
    if source.suffix == ".npz":
        return Agent(task, Actor.load(source))
    if source.suffix.lower() == ".zip":
        return _from_zip(source, task)
    return None


def _from_folder(folder: Path, task: Task) -> Agent:
    if runs := run_folders(folder):
        raise InputError(f"{folder}: holds several runs, which only scoring plays together. Give one, as in {runs[0]}.")
    problem = None
    with contextlib.suppress(InputError):  # an agent needs no record
        problem = read_record(folder).problem
    if not (folder / AGENT_FILE).is_file():
        if problem:
            raise InputError(f"{folder}: has no {AGENT_FILE}, since {problem}")
        raise InputError(f"{folder}: has no {AGENT_FILE}. Give a folder that tank-gym train wrote, or a .zip file.")
    agent = Agent(task, Actor.load(folder / AGENT_FILE))
    if problem:
        _add_note(agent, problem)
    return agent


def _from_zip(path: Path, task: Task) -> Controller:
    model = _open_zip(path)
    policy: Controller
    if was_normalised(model, task):
        _policy_for_spaces(model, task)  # a model with other spaces is refused for those, and not for its statistics
        policy = _policy_for_spaces(model, task, normaliser_beside(path, model, task))
    else:
        policy = _from_model(model, task)
    _record_training(policy, model)
    return policy


def _open_zip(path: Path) -> Any:
    require("stable_baselines3", "rl")
    try:
        with zipfile.ZipFile(path) as archive:
            settings = json.loads(archive.read("data")).keys()
        full_name = next(name for name, required in _ALGORITHMS.items() if required <= settings)
        library, class_name = full_name.split(".")
        algorithm = getattr(importlib.import_module(library), class_name)
        return algorithm.load(path, device="cpu", custom_objects={"buffer_size": 1})  # playing needs no replay buffer
    except Exception as error:
        message = f"{path}: cannot be opened as a Stable-Baselines3 model ({error})."
        if "No module named 'sb3_contrib'" in str(error):
            message += " Run: pip install sb3-contrib"
        raise InputError(message) from None


def _algorithm_of(model: Any) -> Any:
    """The algorithm that owns a bare Stable-Baselines3 policy, if it still exists, or else the model itself.

    Only the algorithm knows the environment. A policy has no reference to it, so it is sought among all live objects.
    """
    is_bare_policy = hasattr(model, "squash_output")
    if not is_bare_policy:
        return model
    base_algorithm = require("stable_baselines3.common.base_class", "rl").BaseAlgorithm
    for candidate in gc.get_objects():
        is_algorithm = base_algorithm in type(candidate).__mro__  # isinstance could run the code of a proxy object
        if is_algorithm and model in (vars(candidate).get("policy"), vars(candidate).get("actor")):
            return candidate
    return model


def _from_model(model: Any, task: Task) -> Controller:
    if needs_wrappers(model):
        return with_wrappers(model)
    policy = _policy_with_statistics(model, task)
    if has_closed_subprocesses(model):
        _add_note(policy, _WRAPPERS_UNKNOWN)
    return policy


def _policy_with_statistics(model: Any, task: Task) -> _ModelPolicy:
    """The model under its attached `VecNormalize`. Refuses one that needs such statistics and has none."""
    normaliser = model.get_vec_normalize_env() if hasattr(model, "get_vec_normalize_env") else None
    if normaliser is not None and has_statistics(normaliser):
        return _policy_for_spaces(model, task, normaliser)
    policy = _policy_for_spaces(model, task)
    normalised = was_normalised(model, task)
    if normalised:
        raise InputError(f"the model {STATISTICS_MISSING} Give its .zip, or load it with env=VecNormalize.load(...).")
    if normalised is None:
        _add_note(policy, _NORMALISING_UNKNOWN)
    return policy


def _policy_for_spaces(model: Any, task: Task, normaliser: Any = None) -> _ModelPolicy:
    """The model on the features or on the observation, and with moves or actions, as its spaces show."""
    normalise = None if normaliser is None else frozen_normalisation(normaliser)
    for version in VERSIONS:
        features = version(task)
        if is_same_space(getattr(model, "observation_space", None), features.space):
            moves = is_same_space(getattr(model, "action_space", None), move_space(task))
            action_space = move_space(task) if moves else task.action_space
            return _ModelOnFeatures(task, Predictor(model, features.space, action_space, normalise), features, moves)
    return Predictor(model, task.observation_space, task.action_space, normalise)


def _add_note(policy: Agent | _ModelPolicy, remark: str) -> None:
    policy.note = f"{policy.note}; {remark}" if policy.note else remark


def _record_training(policy: Any, model: Any) -> None:
    """Put on the policy what a Stable-Baselines3 model shows of its training, so that unlike runs are not grouped."""
    if not hasattr(model, "num_timesteps"):
        return
    settings = {name: getattr(model, name, None) for name in _SETTINGS}
    recipe: dict[str, Any] = {name: value for name, value in settings.items() if isinstance(value, int | float)}
    recipe["layers"] = getattr(model.policy, "net_arch", None)
    recipe["inputs"] = model.observation_space.shape
    policy._training = {"algorithm": type(model).__name__, "recipe": recipe, "seed": model.seed}
    policy._effort = Effort(episodes=None, steps=int(model.num_timesteps))
    if setup := attached_setup(model):
        policy._training |= TrainingTask.of(setup).model_dump(include={"plant", "scenario"})
