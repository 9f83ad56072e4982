"""Plain functions, trained models and other people's objects, adapted to the interface of a policy."""

import copy
import sys
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from gymnasium.spaces import Box

from tank_gym.arrays import Array
from tank_gym.environments import Task
from tank_gym.errors import InputError, NotApplicable

# The models of these libraries cannot be called directly, so an error message says how to wrap them.
_TORCHRL = 'lambda o: actor(TensorDict(observation=torch.as_tensor(o)))["action"].detach().numpy()'
_WRAPPING_HINTS = {
    "d3rlpy": "Wrap a d3rlpy model in a function: lambda o: model.predict(o[None])[0]",
    "torchrl": f"Wrap a TorchRL actor in a function, under a deterministic exploration type: {_TORCHRL}",
    "tensordict": f"Wrap a TensorDict module in a function: {_TORCHRL}",
    "ray": "Wrap an RLlib model in a function of one observation, which calls its RLModule's forward_inference.",
}


def _wrapping_hint(model: object) -> str:
    for base in type(model).__mro__:
        library = base.__module__.partition(".")[0]
        if library in _WRAPPING_HINTS:
            return _WRAPPING_HINTS[library]
    return ""


class Controller(Protocol):
    """What scoring needs of a policy. One with `batched = True` gets the observations of all its episodes at once."""

    def reset(self) -> None: ...

    def __call__(self, observation: Array, /) -> Any: ...


class Model(Protocol):
    """Anything with the `predict` of Stable-Baselines3."""

    def predict(self, observation: Array, /, *, deterministic: bool) -> tuple[Any, Any]: ...


def is_model(candidate: object) -> bool:
    """Whether this is an instance with a `predict` method."""
    return hasattr(candidate, "predict") and not isinstance(candidate, type)


class FunctionAdapter:
    """A function of one observation. It may have a memory of its own, so its episodes are played one after another."""

    batched = False

    def __init__(self, function: Callable[[Array], Any]) -> None:
        self.function = function
        self.note = getattr(function, "note", "")
        self.wrapping_hint = _wrapping_hint(function)

    def reset(self) -> None:
        pass

    def __call__(self, observation: Array) -> Any:
        return self.function(observation)


class TorchAdapter:
    """A `torch.nn.Module`, run in evaluation mode. It gets tensors, or arrays if it fails on a tensor.

    Unless the module has `batched = True`, it gets single observations, or batches of one if it needs those.
    """

    def __init__(self, module: Any) -> None:
        self.module = module
        self.note = getattr(module, "note", "")
        self.batched = getattr(module, "batched", None)
        self.lacks_reset = not hasattr(module, "reset")
        self.wrapping_hint = _wrapping_hint(module)
        self.takes_tensors = True

    def reset(self) -> None:
        if hasattr(self.module, "reset"):
            self.module.reset()

    def __call__(self, observation: Array) -> Any:
        torch = sys.modules["torch"]
        in_training_mode = [part for part in self.module.modules() if part.training]
        self.module.eval()
        try:
            with torch.no_grad():
                action = self._forward(torch, observation)
        finally:
            for part in in_training_mode:
                part.training = True
        return action.cpu().numpy() if torch.is_tensor(action) else action

    def _forward(self, torch: Any, observation: Array) -> Any:
        if not self.takes_tensors:
            return self.module(observation)
        try:
            weights = next(self.module.parameters(), torch.empty(0))  # they give the device and the precision
            return self.module(torch.tensor(observation).to(weights))
        except (TypeError, AttributeError):
            action = self.module(observation)
        self.takes_tensors = False
        return action


class Predictor:
    """A `Model`, played deterministically. `normalise` is applied to each observation first."""

    def __init__(
        self, model: Any, observations: Box, actions: Box, normalise: Callable[[Array], Array] | None = None
    ) -> None:
        _check_space(model, "observation_space", observations)
        _check_space(model, "action_space", actions)
        self.model = _without_env(model)
        self.normalise = normalise
        self.note = getattr(model, "note", "")
        self.batched = getattr(model, "batched", True)
        self.lacks_reset = not hasattr(model, "reset")
        self.wrapping_hint = _wrapping_hint(model)
        self.state: Any = None  # of a recurrent model

    def reset(self) -> None:
        self.state = None
        if hasattr(self.model, "reset"):
            self.model.reset()

    def __call__(self, observation: Array) -> Any:
        if self.normalise is not None:
            observation = self.normalise(observation)
        memory = {} if self.state is None else {"state": self.state}
        action, self.state = self.model.predict(np.ascontiguousarray(observation), deterministic=True, **memory)
        return action


def _check_space(model: Any, name: str, expected: Box) -> None:
    space = getattr(model, name, expected)
    if not is_same_space(space, expected):
        raise NotApplicable(
            f"the model's {name} is {space}, and this environment's is {expected}. If it was trained under "
            "wrappers, score tank_agents.with_wrappers(model, wrapped_env). Or else use its own environment."
        )


def _without_env(model: Any) -> Any:
    """A Stable-Baselines3 model without its training environment, which often cannot be sent to another process."""
    if hasattr(model, "_vec_normalize_env"):
        model = copy.copy(model)
        model.env = None
        model._vec_normalize_env = None
    return model


def is_same_space(space: Any, expected: Box) -> bool:
    """Whether they have the same shape and bounds, in any precision. A wrapper that rescales changes the bounds."""
    if getattr(space, "shape", None) != expected.shape:
        return False
    low = getattr(space, "low", expected.low)
    high = getattr(space, "high", expected.high)
    return np.allclose([low, high], [expected.low, expected.high])


def _is_torch_module(candidate: object) -> bool:
    """PyTorch is slow to import. If nobody has imported it, nothing can be one of its modules."""
    nn = getattr(sys.modules.get("torch"), "nn", None)
    module_class = getattr(nn, "Module", None)
    return module_class is not None and isinstance(candidate, module_class)


def as_controller(candidate: Any, task: Task) -> Controller:
    """The candidate in the adapter that it needs, if it needs one."""
    if hasattr(candidate, "predict"):
        return Predictor(candidate, task.observation_space, task.action_space)
    if not callable(candidate):
        raise InputError(
            f"{candidate!r:.60} is not a policy. Give a name, a Policy, a function of one observation, "
            f"or a model with predict(). {_wrapping_hint(candidate)}".rstrip()
        )
    if _is_torch_module(candidate):
        return TorchAdapter(candidate)
    return candidate if hasattr(candidate, "reset") else FunctionAdapter(candidate)
