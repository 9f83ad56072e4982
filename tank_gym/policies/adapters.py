"""Plain functions, trained models and other people's objects, made to look like policies."""

import copy
import sys
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from gymnasium.spaces import Box

from tank_gym.arrays import Array
from tank_gym.environments import Task
from tank_gym.errors import InputError, NotApplicable

# How to wrap the models of libraries whose own calls differ from those that are understood here.
_TORCHRL = 'lambda o: actor(TensorDict(observation=torch.as_tensor(o)))["action"].detach().numpy()'
_WRAPPING = {
    "d3rlpy": "Wrap a d3rlpy model in a function: lambda o: model.predict(o[None])[0]",
    "torchrl": f"Wrap a TorchRL actor in a function, under a deterministic exploration type: {_TORCHRL}",
    "tensordict": f"Wrap a TensorDict module in a function: {_TORCHRL}",
    "ray": "Wrap an RLlib model in a function of one observation, which calls its RLModule's forward_inference.",
}


def _wrapping_hint(model: object) -> str:
    libraries = (kind.__module__.partition(".")[0] for kind in type(model).__mro__)
    return next((_WRAPPING[library] for library in libraries if library in _WRAPPING), "")


class Controller(Protocol):
    """What scoring needs of a policy. One with `batched = True` gets its episodes together."""

    def reset(self) -> None: ...

    def __call__(self, observation: Array, /) -> Any: ...


class Model(Protocol):
    """Anything with the `predict` of Stable-Baselines3."""

    def predict(self, observation: Array, /, *, deterministic: bool) -> tuple[Any, Any]: ...


class Function:
    """A function of one observation. It may keep a memory of its own, so its episodes are not interleaved."""

    batched = False

    def __init__(self, function: Callable[[Array], Any]) -> None:
        self.function, self.note = function, getattr(function, "note", "")
        self.hint = _wrapping_hint(function)

    def reset(self) -> None:
        pass

    def __call__(self, observation: Array) -> Any:
        return self.function(observation)


class TorchModule:
    """A `torch.nn.Module` in evaluation mode. It gets tensors, unless it takes only arrays.

    Unless it says that it is `batched`, it gets single observations, or batches of one if it needs those.
    """

    def __init__(self, module: Any) -> None:
        self.module, self.note, self.takes_tensors = module, getattr(module, "note", ""), True
        self.lacks_reset = not hasattr(module, "reset")
        self.batched, self.hint = getattr(module, "batched", None), _wrapping_hint(module)

    def reset(self) -> None:
        getattr(self.module, "reset", lambda: None)()

    def __call__(self, observation: Array) -> Any:
        torch, training = sys.modules["torch"], [part for part in self.module.modules() if part.training]
        self.module.eval()
        try:
            with torch.no_grad():
                action = self._forward(torch, observation)
        finally:
            for part in training:
                part.training = True
        return action.cpu().numpy() if torch.is_tensor(action) else action

    def _forward(self, torch: Any, observation: Array) -> Any:
        if not self.takes_tensors:
            return self.module(observation)
        try:
            return self.module(torch.tensor(observation).to(next(self.module.parameters(), torch.empty(0))))
        except (TypeError, AttributeError):
            action = self.module(observation)
        self.takes_tensors = False
        return action


class Predictor:
    """A `Model`, played deterministically."""

    def __init__(
        self, model: Any, observations: Box, actions: Box, normalise: Callable[[Array], Array] | None = None
    ) -> None:
        for name, ours in (("observation_space", observations), ("action_space", actions)):
            if not is_same_space(theirs := getattr(model, name, ours), ours):
                raise NotApplicable(
                    f"the model's {name} is {theirs}, and this environment's is {ours}. If it was trained under "
                    "wrappers, score tank_agents.with_wrappers(model, wrapped_env). Or else use its own environment."
                )
        self.model, self.normalise, self.note = _without_env(model), normalise, getattr(model, "note", "")
        self.batched, self.lacks_reset = getattr(model, "batched", True), not hasattr(model, "reset")
        self.hint = _wrapping_hint(model)
        self.state: Any = None

    def reset(self) -> None:
        self.state = None
        getattr(self.model, "reset", lambda: None)()

    def __call__(self, observation: Array) -> Any:
        if self.normalise is not None:
            observation = self.normalise(observation)
        memory = {} if self.state is None else {"state": self.state}
        action, self.state = self.model.predict(np.ascontiguousarray(observation), deterministic=True, **memory)
        return action


def _without_env(model: Any) -> Any:
    """Predicting needs no training environment, and that may not go to another process."""
    if hasattr(model, "_vec_normalize_env"):
        model = copy.copy(model)
        model.env = model._vec_normalize_env = None
    return model


def is_same_space(theirs: Any, ours: Box) -> bool:
    """The same shape and bounds, in any precision. A wrapper that rescales shows in the bounds."""
    low, high = getattr(theirs, "low", ours.low), getattr(theirs, "high", ours.high)
    return getattr(theirs, "shape", None) == ours.shape and np.allclose([low, high], [ours.low, ours.high])


def as_controller(candidate: Any, task: Task) -> Controller:
    if hasattr(candidate, "predict"):
        return Predictor(candidate, task.observation_space, task.action_space)
    if not callable(candidate):
        raise InputError(
            f"{candidate!r:.60} is not a policy. Give a name, a Policy, a function of one observation, "
            f"or a model with predict(). {_wrapping_hint(candidate)}".rstrip()
        )
    if "torch" in sys.modules and isinstance(
        candidate, getattr(getattr(sys.modules["torch"], "nn", None), "Module", ())
    ):
        return TorchModule(candidate)
    return candidate if hasattr(candidate, "reset") else Function(candidate)
