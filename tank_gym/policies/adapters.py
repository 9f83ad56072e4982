"""Plain functions, trained models and other people's objects, made to look like policies."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from gymnasium.spaces import Box

from tank_gym.arrays import Array
from tank_gym.environments import Task
from tank_gym.errors import InputError, NotApplicable


class Controller(Protocol):
    """What scoring needs of a policy. One with `batched = False` gets its episodes one by one."""

    def reset(self) -> None: ...

    def __call__(self, observation: Array) -> Any: ...


class Function:
    """A function of one observation. It may keep a memory of its own, so its episodes are not interleaved."""

    batched = False

    def __init__(self, function: Callable[[Array], Any]) -> None:
        self.function, self.note = function, getattr(function, "note", "")

    def reset(self) -> None:
        pass

    def __call__(self, observation: Array) -> Any:
        return self.function(observation)


class Predictor:
    """Anything with the `predict` of Stable-Baselines3, played deterministically."""

    def __init__(self, model: Any, observations: Box, actions: Box, normaliser: Any = None) -> None:
        for name, ours in (("observation_space", observations), ("action_space", actions)):
            theirs = getattr(model, name, ours)
            if theirs.shape != ours.shape or (name == "action_space" and theirs != ours):
                raise NotApplicable(
                    f"the model's {name} is {theirs}, and this environment's has the shape {ours.shape}. "
                    "Score it on the environment that it was trained on, without other wrappers."
                )
        self.model, self.normaliser, self.note = model, normaliser, getattr(model, "note", "")
        self.state: Any = None

    def reset(self) -> None:
        self.state = None
        getattr(self.model, "reset", lambda: None)()

    def __call__(self, observation: Array) -> Any:
        if self.normaliser is not None:
            observation = self.normaliser.normalize_obs(observation)
        memory = {} if self.state is None else {"state": self.state}
        action, self.state = self.model.predict(np.ascontiguousarray(observation), deterministic=True, **memory)
        return action


def as_controller(candidate: Any, task: Task) -> Controller:
    if hasattr(candidate, "predict"):
        return Predictor(candidate, task.observation_space, task.action_space)
    if not callable(candidate):
        raise InputError(
            f"{candidate!r:.60} is not a policy. Give a name, a Policy, a function of one observation, "
            "or a model with predict()."
        )
    return candidate if hasattr(candidate, "reset") else Function(candidate)
