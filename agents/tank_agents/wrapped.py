"""Playing a model under the wrappers that it was trained with."""

import copy
from typing import Any

import gymnasium as gym
import numpy as np

from tank_agents.features import FeatureObservation
from tank_agents.normalising import frozen, has_statistics
from tank_gym import InputError, Task
from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.policies import MERE_OBSERVERS, Controller, Model, Predictor

_IGNORED = (*MERE_OBSERVERS, "TimeLimit", "VecMonitor", "VecCheckNan", "VecVideoRecorder", "HumanRendering")


def with_wrappers(model: Model, env: Any = None) -> Controller:
    """A policy that plays `model` under the observation and action wrappers of `env`, frozen as they are now.

    `env` is a wrapped Gymnasium environment or a Stable-Baselines3 `VecEnv`, by default the model's own.
    """
    env = getattr(model, "get_env", lambda: None)() if env is None else env
    if env is None:
        raise InputError("this model has no environment attached. Give with_wrappers the wrapped environment too.")
    return _Wrapped(model, _rebuild(env))


def needs_wrappers(model: Any) -> bool:
    """Whether a model's own environment changes observations or actions, other than by features or `VecNormalize`."""
    layer = getattr(model, "get_env", lambda: None)()
    while layer is not None:
        changes = isinstance(layer, gym.ObservationWrapper | gym.ActionWrapper | gym.wrappers.FrameStackObservation)
        if changes or type(layer).__name__ == "VecFrameStack":
            return True
        layer = _inside(layer)
    return False


def attached_setup(model: Any) -> Setup | None:
    """What a model's own environment plays, if it has one within reach."""
    layer = getattr(model, "get_env", lambda: None)()
    while layer is not None and (inside := _inside(layer)) is not None:
        layer = inside
    setup = getattr(layer, "setup", None)
    return setup if isinstance(setup, Setup) else None


def _inside(layer: Any) -> Any:
    own = vars(layer)
    return own["envs"][0] if "envs" in own else own.get("venv", own.get("env"))


class _Feed(gym.Env[Array, Array]):
    """Stands in for the environment, and gives wrappers nothing but the observation."""

    def __init__(self, task: Task) -> None:
        self.task, self.observation_space, self.action_space = task, task.observation_space, task.action_space
        self.observation, self.actions = np.zeros(0), list[Array]()

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        return self.observation, {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        self.actions.append(action)
        return self.observation, 0.0, False, False, {}


def _rebuild(layer: Any) -> gym.Env[Any, Any]:
    """Copies of the wrappers, as Gymnasium wrappers around a `_Feed`."""
    name, inside = type(layer).__name__, _inside(layer)
    if inside is None:
        return _bare(layer)
    inner = _rebuild(inside)
    if name in _IGNORED or name == "DummyVecEnv" or not getattr(layer, "__dict__", {}).get("norm_obs", True):
        return inner
    if "obs_rms" in vars(layer) and not has_statistics(layer):
        raise InputError(f"this {name} has no statistics yet. Give the one that the model was trained under.")
    if isinstance(layer, gym.Wrapper):
        wrapper = copy.deepcopy(layer, {id(inside): inner})
        if isinstance(wrapper, gym.wrappers.NormalizeObservation):
            wrapper.update_running_mean = False
        return wrapper
    if name == "VecNormalize":
        return gym.wrappers.TransformObservation(inner, frozen(layer), layer.observation_space)
    if name == "VecFrameStack":
        frames = gym.wrappers.FrameStackObservation(inner, layer.stacked_obs.n_stack, padding_type="zero")
        return gym.wrappers.TransformObservation(frames, np.hstack, layer.observation_space)
    raise InputError(f"{name} cannot be replayed. Do its work in a Gymnasium wrapper, or inside a policy.")


def _bare(env: Any) -> gym.Env[Any, Any]:
    if not isinstance(task := getattr(env, "task", None), Task):
        raise InputError(
            f"the wrappers inside {type(env).__name__} are out of reach. Give one wrapped tank-gym environment, "
            "or a DummyVecEnv of them."
        )
    return FeatureObservation(_Feed(task), env.features) if getattr(env, "features", 0) else _Feed(task)


class _Wrapped:
    batched = False

    def __init__(self, model: Any, env: Any) -> None:
        self.env, self.feed, self.act = env, env.unwrapped, Predictor(model, env.observation_space, env.action_space)
        self.note = self.act.note
        self.reset()

    def reset(self) -> None:
        self.act.reset()
        self.chosen: Array | None = None

    def __call__(self, observation: Array) -> Array:
        self.feed.observation, self.feed.actions = np.array(observation, np.float32), []
        if self.feed.observation.shape != self.feed.observation_space.shape:
            raise InputError(f"its wrappers are for {self.feed.task.plant.name}, whose observation has another shape.")
        if self.chosen is None:
            seen = self.env.reset()[0]
        else:
            seen = self.env.step(self.chosen)[0]
            if len(self.feed.actions) != 1 or not np.allclose(self.feed.actions[0], self._pump_action(), atol=1e-6):
                raise InputError("a wrapper repeats, delays or changes actions within step(). Do that in a policy.")
        self.chosen = self.act(seen)
        return self._pump_action()

    def _pump_action(self) -> Array:
        action, layer = self.chosen, self.env
        while isinstance(layer, gym.Wrapper):
            action, layer = layer.action(action) if isinstance(layer, gym.ActionWrapper) else action, layer.env
        return np.asarray(action)
