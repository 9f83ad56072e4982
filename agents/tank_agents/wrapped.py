"""Playing a model under the wrappers that it was trained with."""

import contextlib
import copy
import re
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np

from tank_agents.features import FeatureObservation
from tank_agents.normalising import frozen, has_statistics
from tank_gym import InputError, Task
from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.errors import PolicyFailure, described
from tank_gym.policies import MERE_OBSERVERS, Controller, Model, Predictor, is_mere_observer

# These libraries' layers change rewards or the lengths of episodes, which scoring sets by itself.
_FOR_TRAINING_ALONE = ("TimeLimit", "TransformReward", "ClipReward", "NormalizeReward", "DummyVecEnv")
_IF_HARMLESS = (
    "If it changes neither observations nor actions, score tank_agents.with_wrappers(model, env) with an "
    "environment that lacks it. Or else do its work in a policy."
)
OUT_OF_SIGHT = "scored without any wrappers inside its SubprocVecEnv, which is closed and cannot show them"


def with_wrappers(model: Model, env: Any = None) -> Controller:
    """A policy that plays `model` under the observation and action wrappers of `env`, frozen as they are now.

    `env` is a wrapped Gymnasium environment or a Stable-Baselines3 `VecEnv`, by default the model's own.
    """
    env = _env_of(model) if env is None else env
    if env is None:
        raise InputError("this model has no environment attached. Give with_wrappers the wrapped environment too.")
    return _Wrapped(model, _rebuild(env))


def needs_wrappers(model: Any) -> bool:
    """Whether a model's own environment may change observations or actions, other than by features or `VecNormalize`.

    Any layer that is not known to be harmless counts, since no list of those that matter could be complete.
    """
    for layer in _layers(_env_of(model)):
        if "remotes" in vars(layer):
            _refuse_remote_wrappers(layer)
        elif _insides(layer) and not _is_harmless(layer):
            is_understood = type(layer) is FeatureObservation or _library_name(layer) == "VecNormalize"
            if not is_understood:
                return True
    return False


def is_out_of_sight(model: Any) -> bool:
    """Whether the model's environments were in other processes, which have ended."""
    return any(vars(layer).get("closed") and "remotes" in vars(layer) for layer in _layers(_env_of(model)))


def attached_setup(model: Any) -> Setup | None:
    """What a model's own environment plays, if it has one within reach."""
    env = _env_of(model)
    if env is None or is_out_of_sight(model):
        return None
    with contextlib.suppress(AttributeError, OSError, EOFError):
        if env.has_attr("setup") and isinstance(setup := env.get_attr("setup", [0])[0], Setup):
            return setup
    return None


def _env_of(model: Any) -> Any:
    return getattr(model, "get_env", lambda: None)()


def _layers(layer: Any) -> Iterator[Any]:
    if layer is not None:
        yield layer
        for inside in _insides(layer):
            yield from _layers(inside)


def _insides(layer: Any) -> list[Any]:
    own = vars(layer)
    return list(own["envs"]) if "envs" in own else [own[key] for key in ("venv", "env") if key in own]


def _library_name(layer: Any) -> str:
    """Empty for a user's class, which may share a name with a library's, and do more."""
    is_a_librarys = type(layer).__module__.partition(".")[0] in ("gymnasium", "stable_baselines3")
    return type(layer).__name__ if is_a_librarys else ""


def _is_harmless(layer: Any) -> bool:
    kind = type(layer)
    changes_rewards_alone = kind.step is gym.RewardWrapper.step and kind.reset is gym.Wrapper.reset
    return is_mere_observer(layer) or _library_name(layer) in _FOR_TRAINING_ALONE or changes_rewards_alone


def _refuse_remote_wrappers(processes: Any) -> None:
    """Of an environment in another process, only the names of its layers can be had safely."""
    if processes.closed:
        return
    for description in processes.env_method("__str__"):
        for name in re.findall(r"<(\w+)(?=<\w+[< ])", description):
            if name not in (*MERE_OBSERVERS, *_FOR_TRAINING_ALONE, FeatureObservation.__name__):
                raise InputError(
                    f"the model was trained under {name} inside a SubprocVecEnv, where it cannot be replayed. "
                    "Score tank_agents.with_wrappers(model, env), with one such wrapped environment."
                )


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
    name, insides = type(layer).__name__, _insides(layer)
    if not insides:
        return _bare(layer)
    if len({tuple(map(type, _layers(lane))) for lane in insides}) > 1:
        raise InputError("its lanes have different wrappers. Give with_wrappers the one environment to score it under.")
    inside = insides[0]
    inner = _rebuild(inside)
    if _is_harmless(layer) or not vars(layer).get("norm_obs", True):
        return inner
    if "obs_rms" in vars(layer) and not has_statistics(layer):
        raise InputError(f"this {name} has no statistics yet. Give the one that the model was trained under.")
    if isinstance(layer, gym.Wrapper):
        try:
            wrapper = copy.deepcopy(layer, {id(inside): inner})
        except Exception as error:
            raise InputError(f"the wrapper {name} cannot be copied ({error}). {_IF_HARMLESS}") from None
        if isinstance(wrapper, gym.wrappers.NormalizeObservation):
            wrapper.update_running_mean = False
        return wrapper
    if _library_name(layer) == "VecNormalize":
        return gym.wrappers.TransformObservation(inner, frozen(layer), layer.observation_space)
    if _library_name(layer) == "VecFrameStack":
        frames = gym.wrappers.FrameStackObservation(inner, layer.stacked_obs.n_stack, padding_type="zero")
        return gym.wrappers.TransformObservation(frames, np.hstack, layer.observation_space)
    raise InputError(f"the wrapper {name} cannot be replayed. {_IF_HARMLESS}")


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
        try:
            seen = self.env.reset()[0] if self.chosen is None else self.env.step(self.chosen)[0]
        except Exception as error:
            raise PolicyFailure(
                f"a wrapper needs more than the observation: {described(error)} {_IF_HARMLESS}"
            ) from error
        expected = [] if self.chosen is None else [self._pump_action()]
        if len(self.feed.actions) != len(expected) or not np.allclose(self.feed.actions, expected, atol=1e-6):
            raise PolicyFailure(
                "a wrapper repeats, delays or changes actions within step() or reset(). Do that in a policy."
            )
        self.chosen = self.act(seen)
        return self._pump_action()

    def _pump_action(self) -> Array:
        action, layer = self.chosen, self.env
        while isinstance(layer, gym.Wrapper):
            action, layer = layer.action(action) if isinstance(layer, gym.ActionWrapper) else action, layer.env
        return np.asarray(action)
