"""Building a policy for an environment."""

from __future__ import annotations

import contextlib
import copy
import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from tank_gym.arrays import Array
from tank_gym.environments import Setup, Task
from tank_gym.errors import InputError, MissingExtra, NotApplicable, PolicyFailure, described
from tank_gym.files import PathLike
from tank_gym.policies.adapters import Controller, Model, as_controller, is_model
from tank_gym.policies.env_like import EnvLike, as_task
from tank_gym.policies.foreign import TIME_LIMIT, ForeignController, is_foreign
from tank_gym.policies.gain_sources import resolve_gains
from tank_gym.policies.gains import Gains
from tank_gym.policies.policy import Policy, is_policy_class
from tank_gym.policies.registry import Registered, find, label, registered, split_gains

PolicyLike = PathLike | type | Controller | Model | Callable[[Array], ArrayLike]
GainsLike = PathLike | Mapping[str, ArrayLike] | None
P = TypeVar("P", bound=Policy)

_DOES_NOT_APPLY = " does not apply: "  # stands between a policy's name and the reason


@overload
def make_policy(name: type[P], env: EnvLike | Task, gains: GainsLike = None) -> P: ...
@overload
def make_policy(name: str, env: EnvLike | Task, gains: PathLike | Mapping[str, ArrayLike]) -> Policy: ...
@overload
def make_policy(name: PolicyLike, env: EnvLike | Task, gains: GainsLike = None) -> Controller: ...
def make_policy(name: PolicyLike, env: EnvLike | Task, gains: GainsLike = None) -> Controller:
    """Build a policy for an environment.

    Parameters
    ----------
    name : str, path, class, function or model
        One of these:

        - the name of an installed policy, such as "pi" (`tank-gym list` shows them all);
        - "module:attribute" or "file.py:attribute";
        - the path of a trained agent;
        - a `Policy` class, a function of one observation, or a model with the `predict` of Stable-Baselines3;
        - "exec:COMMAND" or "tcp:PORT", for a controller in another language.

        A string may end with its gains after an @, as in "pi@paper" or "pi@gains.toml".
    env : str, path, Plant, Task or environment
        What the policy is built for: an environment, its id, its plant or its task.
    gains : str, path or mapping, optional
        "tuned" (if not given), "default", "paper", the name of a generated scenario for the gains that were tuned
        for it, or a gains file. The values of a mapping replace those of the tuned gains. Only a `Policy` has gains.

    Returns
    -------
    policy : callable
        It maps an observation to an action. Call its `reset()` before each episode. It is an instance of `Policy`
        if `name` stands for such a class.

    Raises
    ------
    NotApplicable
        If the policy does not fit the plant.
    InputError
        If the name or the gains are wrong.

    Examples
    --------
    >>> import gymnasium as gym
    >>> import tank_gym
    >>> env = gym.make("TwoTank-v0")
    >>> policy = tank_gym.make_policy("pi", env, gains={"ti": 50})
    >>> policy.gains["ti"]
    array([50., 50.])
    >>> observation, info = env.reset(seed=0)
    >>> policy.reset()
    >>> policy(observation).shape
    (2,)
    """
    task = as_task(env)
    if isinstance(name, str) and gains is None:
        name, gains = split_gains(name)
    elif isinstance(name, str) and name in registered():
        name = Registered(name)  # with gains, the name cannot mean an agent's folder
    found = _look_up(name, task)
    if is_policy_class(found):
        try:
            return _build_with_gains(found, task, gains)
        except NotApplicable as error:
            raise NotApplicable(f"{label(name)}{_DOES_NOT_APPLY}{error}") from None
    if gains not in (None, "tuned"):
        raise InputError(f"{label(name)} has no gains to set. Only a Policy class declares gains.")
    return _build_without_gains(found, task)


def _look_up(name: PolicyLike, task: Task) -> Any:
    """The class, function, object or agent's path that `name` stands for."""
    found: Any = name
    if is_foreign(name):
        found = ForeignController(str(name), task)
    elif isinstance(name, str | os.PathLike):
        found = find(name)
    is_predict_method = inspect.ismethod(found) and found.__name__ == "predict"
    if is_predict_method and hasattr(found.__self__, "observation_space"):
        return found.__self__  # the whole model, whose spaces can be checked
    return found


def _build_with_gains(policy_class: type[Policy], task: Task, gains: GainsLike) -> Policy:
    values = resolve_gains(policy_class, task, gains)
    policy = policy_class(task, dict(values)) if values else policy_class(task)
    policy._tuning = values.tuning if isinstance(values, Gains) else None
    return policy


def _build_without_gains(found: Any, task: Task) -> Controller:
    if isinstance(found, Path) or is_model(found):
        for loader in entry_points(group="tank_gym.loaders"):
            load = loader.load()
            loaded = load(found, task)
            if loaded is not None:
                return loaded
    if isinstance(found, Path):
        raise InputError(f"{found}: is not a policy. In a Python file, name what to use: {found.stem}.py:MyPolicy.")
    if isinstance(found, Policy):
        _check_built_for(found, task)
    if isinstance(found, type):
        takes_the_task = bool(inspect.signature(found).parameters)
        found = found(task) if takes_the_task else found()
    return as_controller(found, task)


def _check_built_for(policy: Policy, task: Task) -> None:
    """Refuse an instance that would misread this task's observations."""
    built_for = getattr(policy, "task", task)
    is_the_same = (
        built_for.plant.spec == task.plant.spec
        and built_for.dt == task.dt
        and np.array_equal(built_for.preview_times, task.preview_times)
    )
    if not is_the_same:
        raise InputError(
            f"{label(policy)} was built for {built_for.plant.name} at dt={built_for.dt:g}, and this plant, its "
            "sensors, period or preview differ. Pass its name or its class, or build it for this environment."
        )


def build_for_play(name: PolicyLike, setup: Setup, gains: GainsLike = None) -> Controller:
    """Like `make_policy`, but an error in the policy's own code is raised as a `PolicyFailure`."""
    try:
        # The policy gets a copy, so that a change to its task cannot reach the simulator or another policy.
        return make_policy(name, copy.deepcopy(setup.task), gains)
    except (InputError, MissingExtra):
        raise
    except Exception as error:
        raise PolicyFailure(described(error, "while it was being built")) from error


@contextlib.contextmanager
def open_policy(name: PolicyLike, setup: Setup, time_limit: float = TIME_LIMIT) -> Iterator[Controller]:
    """Build a policy for the length of a `with` block.

    A controller in another language gets `time_limit` seconds for each step, and is stopped when the block ends.
    """
    policy = build_for_play(name, setup)
    if isinstance(policy, ForeignController):
        policy.time_limit = time_limit
        with policy:
            yield policy
    else:
        yield policy


def obstacle(name: PolicyLike, task: Task) -> str | None:
    """Why a policy cannot run on a task, or None if it can."""
    try:
        make_policy(name, task)
    except (NotApplicable, MissingExtra) as error:
        _, _, reason = str(error).partition(_DOES_NOT_APPLY)
        return reason or str(error)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        return f"its design fails on this plant ({error})."
    return None
