"""Inspecting the environment that is attached to a model.

It is a stack of layers: Stable-Baselines3's vector wrappers, a `VecEnv`, and in each of its lanes Gymnasium wrappers
around an environment. Layers are recognised by their own attributes and by their names. So this module needs no
Stable-Baselines3, and is not misled by a wrapper that forwards the attributes of what it wraps.
"""

import contextlib
import re
from collections.abc import Iterator
from typing import Any

import gymnasium as gym

from tank_agents.features import FeatureObservation
from tank_gym import InputError
from tank_gym.environments import Setup
from tank_gym.policies import PASSIVE_WRAPPERS, is_passive_wrapper

# These libraries' layers change at most the rewards or the lengths of episodes, which scoring sets by itself.
_FOR_TRAINING_ONLY = ("TimeLimit", "TransformReward", "ClipReward", "NormalizeReward", "DummyVecEnv")
# Gymnasium prints a wrapped environment as <Outer<Inner<Env<id>>>>, or with <Env instance> in the middle.
_WRAPPER_NAME = re.compile(r"<(\w+)(?=<\w+[< ])")


def attached_env(model: Any) -> Any:
    """The model's environment, or None."""
    return model.get_env() if hasattr(model, "get_env") else None


def attached_setup(model: Any) -> Setup | None:
    """The setup of the model's environment, if it has one that can be reached."""
    env = attached_env(model)
    if env is None or has_closed_subprocesses(model):
        return None
    with contextlib.suppress(AttributeError, OSError, EOFError):
        if env.has_attr("setup"):
            setup = env.get_attr("setup", indices=[0])[0]
            if isinstance(setup, Setup):
                return setup
    return None


def needs_wrappers(model: Any) -> bool:
    """Whether a model's own environment may change observations or actions, other than by features or `VecNormalize`.

    Any layer that is not known to be harmless counts, since no list of those that matter could be complete.
    """
    for layer in all_layers(attached_env(model)):
        if _is_subproc_vec_env(layer):
            _refuse_wrappers_in_subprocesses(layer)
        elif inner_layers(layer) and not is_harmless(layer):
            is_handled_by_loading = type(layer) is FeatureObservation or library_class_name(layer) == "VecNormalize"
            if not is_handled_by_loading:
                return True
    return False


def has_closed_subprocesses(model: Any) -> bool:
    """Whether the model's environments were in other processes, which have ended."""
    return any(_is_subproc_vec_env(layer) and vars(layer).get("closed") for layer in all_layers(attached_env(model)))


def all_layers(layer: Any) -> Iterator[Any]:
    """This layer and all that are inside it, from the outside in."""
    if layer is not None:
        yield layer
        for inner in inner_layers(layer):
            yield from all_layers(inner)


def inner_layers(layer: Any) -> list[Any]:
    """What a layer wraps directly: one layer, one for each lane of a `DummyVecEnv`, or none."""
    attributes = vars(layer)
    if "envs" in attributes:
        return list(attributes["envs"])
    return [attributes[name] for name in ("venv", "env") if name in attributes]


def library_class_name(layer: Any) -> str:
    """The name of a layer's class, or "" for a user's class, which may have a library's name and do more."""
    package, _, _ = type(layer).__module__.partition(".")
    return type(layer).__name__ if package in ("gymnasium", "stable_baselines3") else ""


def is_harmless(layer: Any) -> bool:
    """Whether a layer is known to change neither observations nor actions."""
    layer_class = type(layer)
    changes_only_rewards = layer_class.step is gym.RewardWrapper.step and layer_class.reset is gym.Wrapper.reset
    return is_passive_wrapper(layer) or library_class_name(layer) in _FOR_TRAINING_ONLY or changes_only_rewards


def _is_subproc_vec_env(layer: Any) -> bool:
    return "remotes" in vars(layer)


def _refuse_wrappers_in_subprocesses(subproc_vec_env: Any) -> None:
    """Of an environment in another process, only the names of its layers can be read safely."""
    if subproc_vec_env.closed:
        return
    allowed = (*PASSIVE_WRAPPERS, *_FOR_TRAINING_ONLY, FeatureObservation.__name__)
    for description in subproc_vec_env.env_method("__str__"):
        for name in _WRAPPER_NAME.findall(description):
            if name not in allowed:
                raise InputError(
                    f"the model was trained under {name} inside a SubprocVecEnv, where it cannot be replayed. "
                    "Score tank_agents.with_wrappers(model, env), with one such wrapped environment."
                )
