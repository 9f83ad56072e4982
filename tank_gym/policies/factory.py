"""Building a policy for an environment."""

import contextlib
import copy
import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, TypeVar, overload

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from tank_gym.arrays import Array
from tank_gym.environments import Setup, Task
from tank_gym.errors import InputError, MissingExtra, NotApplicable, PolicyFailure, described, unknown
from tank_gym.files import PathLike
from tank_gym.plant import Plant
from tank_gym.policies.adapters import Controller, Model, as_controller
from tank_gym.policies.foreign import TIME_LIMIT, Foreign, is_foreign
from tank_gym.policies.gains import Gains, read_gains
from tank_gym.policies.policy import Policy, check_all_gains
from tank_gym.policies.registry import STORED_GAINS, Registered, find, label, registered, registered_name, split_gains

PolicyLike = PathLike | type | Controller | Model | Callable[[Array], ArrayLike]
EnvLike = PathLike | Plant | gym.Env | gym.vector.VectorEnv | Setup
GainsLike = PathLike | Mapping[str, ArrayLike] | None
P = TypeVar("P", bound=Policy)

# Wrappers that change nothing that a policy sees or does.
MERE_OBSERVERS = (
    *("OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "RecordVideo", "HumanRendering"),
    *("Monitor", "VecMonitor", "VecCheckNan", "VecVideoRecorder"),
)


@overload
def make_policy(name: type[P], env: EnvLike | Task, gains: GainsLike = None) -> P: ...
@overload
def make_policy(name: str, env: EnvLike | Task, gains: PathLike | Mapping[str, ArrayLike]) -> Policy: ...
@overload
def make_policy(name: PolicyLike, env: EnvLike | Task, gains: GainsLike = None) -> Controller: ...
def make_policy(name: PolicyLike, env: EnvLike | Task, gains: GainsLike = None) -> Controller:
    """Build a policy for an environment (or its id, plant file or task).

    `name` is a registered name, `module:attribute`, `file.py:attribute`, an agent's path, a `Policy` class, or
    `exec:COMMAND` or `tcp:PORT` for a controller in another language.
    `gains` is "tuned" (the default), "default", "paper", a gains file, or a mapping whose values replace the tuned
    ones. A name may carry its gains after an @, as in "pi@paper" or "pi@gains.toml".
    """
    task = as_task(env)
    if isinstance(name, str) and gains is None:
        name, gains = split_gains(name)
    elif isinstance(name, str) and name in registered():
        name = Registered(name)
    found: Any = name
    if isinstance(name, str | os.PathLike):
        found = Foreign(str(name), task) if is_foreign(name) else find(name)
    if inspect.ismethod(found) and found.__name__ == "predict" and hasattr(found.__self__, "observation_space"):
        found = found.__self__
    if isinstance(found, type) and issubclass(found, Policy):
        try:
            values = _resolve_gains(found, task, gains)
            policy = found(task, dict(values)) if values else found(task)
            policy._tuning = values.tuning if isinstance(values, Gains) else None
            return policy
        except NotApplicable as error:
            raise NotApplicable(f"{label(name)} does not apply: {error}") from None
    if gains not in (None, "tuned"):
        raise InputError(f"{label(name)} has no gains to set. Only a Policy class declares gains.")
    if isinstance(found, Path) or (hasattr(found, "predict") and not isinstance(found, type)):
        for loader in entry_points(group="tank_gym.loaders"):
            if (loaded := loader.load()(found, task)) is not None:
                return loaded
    if isinstance(found, Path):
        raise InputError(f"{found}: is not a policy. In a Python file, name what to use: {found.stem}.py:MyPolicy.")
    own = getattr(found, "task", task) if isinstance(found, Policy) else task
    if (own.plant.spec, own.dt, *own.preview_times) != (task.plant.spec, task.dt, *task.preview_times):
        raise InputError(
            f"{label(found)} was built for {own.plant.name} at dt={own.dt:g}, and this plant, its sensors, "
            "period or preview differ. Pass its name or its class, or build it for this environment."
        )
    if isinstance(found, type):
        found = found(task) if inspect.signature(found).parameters else found()
    return as_controller(found, task)


def build_for_play(name: PolicyLike, setup: Setup, gains: GainsLike = None) -> Controller:
    """Like `make_policy`, with any fault of the policy's own as a `PolicyFailure`."""
    try:
        # A copy, so that nothing a policy does to its task reaches the simulator or a rival.
        return make_policy(name, copy.deepcopy(setup.task), gains)
    except (InputError, MissingExtra):
        raise
    except Exception as error:
        raise PolicyFailure(described(error, "while it was being built")) from error


@contextlib.contextmanager
def in_play(name: PolicyLike, setup: Setup, time_limit: float = TIME_LIMIT) -> Iterator[Controller]:
    """`build_for_play`, and afterwards the end of any program or connection, whose steps have the `time_limit`."""
    policy = build_for_play(name, setup)
    if isinstance(policy, Foreign):
        policy.time_limit = time_limit
    with policy if isinstance(policy, Foreign) else contextlib.nullcontext():
        yield policy


def is_mere_observer(wrapper: object) -> bool:
    """A user's wrapper may share a name with one of those, and do more."""
    is_a_librarys = type(wrapper).__module__.partition(".")[0] in ("gymnasium", "stable_baselines3")
    return is_a_librarys and type(wrapper).__name__ in MERE_OBSERVERS


def as_task(env: EnvLike | Task) -> Task:
    return env if isinstance(env, Task) else as_setup(env).task


def as_setup(env: EnvLike, **keywords: Any) -> Setup:
    """The setup of an environment, or of an id or a plant with these keywords."""
    setup = env if isinstance(env, Setup) else getattr(getattr(env, "unwrapped", None), "setup", None)
    if setup is None:
        arguments: dict[str, Any] = {"plant": env} | keywords
        return Setup(**arguments)
    if keywords:
        raise InputError(f"{', '.join(keywords)} cannot change an environment that exists. Pass its id instead.")
    return setup


def obstacle(name: PolicyLike, task: Task) -> str | None:
    """Why a policy cannot run on a task, or None if it can."""
    try:
        make_policy(name, task)
    except (NotApplicable, MissingExtra) as error:
        return str(error).partition(" does not apply: ")[2] or str(error)
    except (ArithmeticError, np.linalg.LinAlgError) as error:
        return f"its design fails on this plant ({error})."
    return None


def _resolve_gains(kind: type[Policy], task: Task, gains: Any) -> Mapping[str, Any]:
    if isinstance(gains, Gains):  # a whole set, as in a file
        return _for_all_lanes(kind, task, gains)
    if isinstance(gains, Mapping):
        return {**kind.stored_gains(task, "tuned"), **_for_all_lanes(kind, task, gains)}
    if gains == "default":
        return {}
    if gains in (None, *STORED_GAINS):
        return kind.stored_gains(task, gains or "tuned")
    if not isinstance(gains, str | os.PathLike) or not (Path(gains).suffix or Path(gains).is_file()):
        raise InputError(f"{unknown('gains', gains, STORED_GAINS)} Or give a file or a mapping.")
    stored, own = read_gains(gains), registered_name(kind)
    if own and stored.policy in registered() and stored.policy != own:
        raise InputError(f"{gains}: holds gains for {stored.policy}, not {own}. Use it with that policy.")
    try:
        return _for_all_lanes(kind, task, Gains(stored))
    except InputError as error:
        raise InputError(f"{gains}: {error}") from None


def _for_all_lanes(kind: type[Policy], task: Task, gains: Mapping[str, Any]) -> Mapping[str, Any]:
    """Only tuning gives each lane its own gains."""
    for name, values in check_all_gains(kind, task, kind.declare_gains(task), gains).items():
        if values.ndim > 1:
            raise InputError(f"gain {name!r} is a list of lists. Give one number, or one for each loop.")
    return gains
