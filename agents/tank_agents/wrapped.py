"""Playing a model under the wrappers that it was trained with."""

from __future__ import annotations

import copy
from typing import Any

import gymnasium as gym
import numpy as np

from tank_agents.features import FeatureObservation
from tank_agents.vec_normalize.statistics import frozen_normalisation, has_statistics
from tank_agents.wrapper_stack import all_layers, attached_env, inner_layers, is_harmless, library_class_name
from tank_gym import InputError, Task
from tank_gym.arrays import Array
from tank_gym.errors import PolicyFailure, described
from tank_gym.policies import Controller, Model, Predictor

_ADVICE = (
    "If it changes neither observations nor actions, score tank_agents.with_wrappers(model, env) with an "
    "environment that lacks it. Or else do its work in a policy."
)


def with_wrappers(model: Model, env: Any = None) -> Controller:
    """Make a policy that plays a model under the observation and action wrappers that it was trained with.

    The wrappers are copied, and their statistics are frozen as they are now. They get nothing but the observation.
    So the policy fails if one of them needs the reward or `info`, or repeats or delays actions.

    Parameters
    ----------
    model : object
        A Stable-Baselines3 model, or anything with the same `predict` method.
    env : gymnasium.Env or VecEnv, optional
        The wrapped tank-gym environment. By default it is the one that is attached to the model.

    Returns
    -------
    policy
        For `tank_gym.evaluate`. It maps an observation of the bare environment to an action, for one episode at a
        time, and has a `reset` method.

    Raises
    ------
    InputError
        If there is no environment, or one of its wrappers cannot be replayed.

    Examples
    --------
    >>> import gymnasium as gym
    >>> from stable_baselines3 import PPO
    >>> from tank_agents import with_wrappers
    >>> stacked = gym.wrappers.FrameStackObservation(gym.make("TwoTank-v0"), 3)
    >>> policy = with_wrappers(PPO("MlpPolicy", stacked), stacked)
    >>> observation, info = gym.make("TwoTank-v0").reset(seed=0)
    >>> policy(observation).shape
    (2,)
    """
    if env is None:
        env = attached_env(model)
    if env is None:
        raise InputError("this model has no environment attached. Give with_wrappers the wrapped environment too.")
    return _WrappedModel(model, _rebuild(env))


class _StubEnv(gym.Env[Array, Array]):
    """Stands in for the environment. It gives the wrappers `observation`, and records the `actions` that they send."""

    def __init__(self, task: Task) -> None:
        self.task = task
        self.observation_space = task.observation_space
        self.action_space = task.action_space
        self.observation: Array = np.zeros(0)
        self.actions: list[Array] = []

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, dict[str, Any]]:
        return self.observation, {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        self.actions.append(action)
        return self.observation, 0.0, False, False, {}


def _rebuild(layer: Any) -> gym.Env[Any, Any]:
    """Copies of this layer and of those inside it, as Gymnasium wrappers around a `_StubEnv`."""
    lanes = inner_layers(layer)
    if not lanes:
        return _stub_for(layer)
    stacks = {tuple(map(type, all_layers(lane))) for lane in lanes}
    if len(stacks) > 1:
        raise InputError("its lanes have different wrappers. Give with_wrappers the one environment to score it under.")
    inner = lanes[0]
    rebuilt_inner = _rebuild(inner)

    name = type(layer).__name__
    normalises_only_rewards = not vars(layer).get("norm_obs", True)
    if is_harmless(layer) or normalises_only_rewards:
        return rebuilt_inner
    if "obs_rms" in vars(layer) and not has_statistics(layer):
        raise InputError(f"this {name} has no statistics yet. Give the one that the model was trained under.")
    if isinstance(layer, gym.Wrapper):
        return _frozen_copy(layer, inner, rebuilt_inner)
    if library_class_name(layer) == "VecNormalize":
        return gym.wrappers.TransformObservation(rebuilt_inner, frozen_normalisation(layer), layer.observation_space)
    if library_class_name(layer) == "VecFrameStack":
        frames = gym.wrappers.FrameStackObservation(rebuilt_inner, layer.stacked_obs.n_stack, padding_type="zero")
        return gym.wrappers.TransformObservation(frames, np.hstack, layer.observation_space)
    raise InputError(f"the wrapper {name} cannot be replayed. {_ADVICE}")


def _frozen_copy(wrapper: gym.Env[Any, Any], inner: Any, rebuilt_inner: gym.Env[Any, Any]) -> gym.Env[Any, Any]:
    """A copy of a Gymnasium wrapper, around `rebuilt_inner` in place of `inner`."""
    try:
        copied = copy.deepcopy(wrapper, memo={id(inner): rebuilt_inner})  # the memo says that `inner` has its copy
    except Exception as error:
        raise InputError(f"the wrapper {type(wrapper).__name__} cannot be copied ({error}). {_ADVICE}") from None
    if isinstance(copied, gym.wrappers.NormalizeObservation):
        copied.update_running_mean = False
    return copied


def _stub_for(env: Any) -> gym.Env[Any, Any]:
    """What stands in for the innermost layer."""
    task = getattr(env, "task", None)
    if not isinstance(task, Task):
        raise InputError(
            f"the wrappers inside {type(env).__name__} are out of reach. Give one wrapped tank-gym environment, "
            "or a DummyVecEnv of them."
        )
    stub = _StubEnv(task)
    features_version = getattr(env, "features", 0)  # a `TankVecEnv` computes the features itself
    return FeatureObservation(stub, features_version) if features_version else stub


class _WrappedModel:
    """Passes each observation out through the wrappers to the model, and the model's action back in."""

    batched = False

    def __init__(self, model: Any, env: Any) -> None:
        self.env = env
        self.stub = env.unwrapped
        self.act = Predictor(model, env.observation_space, env.action_space)
        self.note = self.act.note
        self.reset()

    def reset(self) -> None:
        self.act.reset()
        self.model_action: Array | None = None  # the last one, before any action wrappers

    def __call__(self, observation: Array) -> Array:
        self.stub.observation = np.array(observation, np.float32)
        self.stub.actions = []
        if self.stub.observation.shape != self.stub.observation_space.shape:
            raise InputError(f"its wrappers are for {self.stub.task.plant.name}, whose observation has another shape.")
        wrapped_observation = self._wrapped_observation()
        self._check_actions_sent()
        self.model_action = self.act(wrapped_observation)
        return self._pump_action()

    def _wrapped_observation(self) -> Any:
        """Step the wrappers with the last action, which the real environment has already taken."""
        try:
            if self.model_action is None:
                return self.env.reset()[0]
            return self.env.step(self.model_action)[0]
        except Exception as error:
            raise PolicyFailure(f"a wrapper needs more than the observation: {described(error)} {_ADVICE}") from error

    def _check_actions_sent(self) -> None:
        """The wrappers must have sent the stub exactly what the real environment got."""
        expected = [] if self.model_action is None else [self._pump_action()]
        if len(self.stub.actions) != len(expected) or not np.allclose(self.stub.actions, expected, atol=1e-6):
            raise PolicyFailure(
                "a wrapper repeats, delays or changes actions within step() or reset(). Do that in a policy."
            )

    def _pump_action(self) -> Array:
        """The model's action after every action wrapper."""
        action = self.model_action
        layer = self.env
        while isinstance(layer, gym.Wrapper):
            if isinstance(layer, gym.ActionWrapper):
                action = layer.action(action)
            layer = layer.env
        return np.asarray(action)
