"""Finding a policy by its name, and building it for an environment."""

import functools
import hashlib
import importlib
import importlib.util
import os
import re
import sys
from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

from tank_gym.environments import Setup, Task
from tank_gym.errors import InputError, MissingExtra, NotApplicable, unknown
from tank_gym.scoring.adapters import as_controller
from tank_gym.scoring.gains import check_gains, read_gains
from tank_gym.scoring.policy import Policy


@functools.cache
def registered() -> dict[str, EntryPoint]:
    """The policies that installed packages offer in the `tank_gym.policies` entry-point group."""
    return {entry.name: entry for entry in entry_points(group="tank_gym.policies")}


def make_policy(name: Any, env: Any, gains: Any = None) -> Any:
    """Build a policy for an environment (or its id, plant file or task).

    `name` is a registered name, `module:attribute`, `file.py:attribute`, an agent's path or a `Policy` class.
    `gains` is "tuned" (the
    default), "default", "paper", a gains file, or a mapping whose values replace the tuned ones. A name may carry
    its gains after an @, as in "pi@paper" or "pi@gains.toml".
    """
    task = as_task(env)
    if isinstance(name, str) and gains is None:
        name, gains = _split_gains(name)
    found = find(name) if isinstance(name, str | os.PathLike) else name
    if isinstance(found, type) and issubclass(found, Policy):
        try:
            return found(task, _resolve_gains(found, task, gains))
        except NotApplicable as error:
            raise NotApplicable(f"{label(name)} does not apply: {error}") from None
    if gains is not None:
        raise InputError(f"{label(name)} has no gains to set. Only a Policy class declares gains.")
    if isinstance(found, Path) or (hasattr(found, "predict") and not isinstance(found, type)):
        for loader in entry_points(group="tank_gym.loaders"):
            if (loaded := loader.load()(found, task)) is not None:
                return loaded
    if isinstance(found, Path):
        raise InputError(f"{found}: is not a policy. In a Python file, name what to use: {found.stem}.py:MyPolicy.")
    return as_controller(found(task) if isinstance(found, type) else found, task)


def as_task(env: Any) -> Task:
    return env if isinstance(env, Task) else as_setup(env).task


def as_setup(env: Any, **keywords: Any) -> Setup:
    """The setup of an environment, or of an id or a plant with these keywords."""
    setup = env if isinstance(env, Setup) else getattr(getattr(env, "unwrapped", None), "setup", None)
    if setup is None:
        return Setup(env, **keywords)
    if keywords:
        raise InputError(f"{', '.join(keywords)} cannot change an environment that exists. Pass its id instead.")
    return setup


def _split_gains(name: str) -> tuple[str, str | None]:
    named = re.fullmatch(r"(.+?)@(tuned|default|paper|.+\.toml)", name)
    return (named[1], named[2]) if named else (name, None)


def _split_attribute(name: str) -> tuple[str, str] | None:
    source, _, attribute = name.rpartition(":")
    return (source, attribute) if source and attribute.isidentifier() else None


def check_name(name: str) -> None:
    """Refuse a name that cannot stand for a policy, without running any of its code."""
    name, _ = _split_gains(name)
    if not (name in registered() or _split_attribute(name) or Path(name).exists()):
        forms = "module:attribute, file.py:attribute, or the path of an agent"
        raise InputError(f"{unknown('policy', name, sorted(registered()))} Or give {forms}.")


def find(name: str | os.PathLike[str]) -> Any:
    """The class, function, object or agent's path that a policy's name stands for."""
    name = os.fspath(name)
    check_name(name)
    if name in registered():
        return registered()[name].load()
    if parts := _split_attribute(name):
        source, attribute = parts
        module = _import(source)
        if not hasattr(module, attribute):
            public = [entry for entry in vars(module) if not entry.startswith("_")]
            raise InputError(f"{source}: {unknown('attribute', attribute, public)}")
        return getattr(module, attribute)
    return Path(name)


def source_files(name: str) -> list[Path]:
    """The files that a policy's name points to."""
    name, gains = _split_gains(name)
    source = (_split_attribute(name) or (name,))[0]
    places = [] if name in registered() else [Path(source), Path(source.replace(".", "/") + ".py")]
    paths = [inner for place in places for inner in (sorted(place.iterdir()) if place.is_dir() else [place])]
    return [path for path in [*paths, Path(gains or "")] if path.is_file()]


def obstacle(name: Any, task: Task) -> str | None:
    """Why a policy cannot run on a task, or None if it can."""
    try:
        make_policy(name, task)
    except (NotApplicable, MissingExtra) as error:
        return str(error).partition(" does not apply: ")[2] or str(error)
    return None


def label(policy: Any) -> str:
    """What a table calls a policy."""
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    kind = policy if isinstance(policy, type) else type(policy)
    return registered_name(kind) or getattr(policy, "__name__", kind.__name__)


def registered_name(kind: type) -> str | None:
    path = f"{kind.__module__}:{kind.__qualname__}"
    return next((name for name, entry in registered().items() if entry.value == path), None)


def _import(source: str) -> Any:
    try:
        if not source.endswith(".py"):
            if os.getcwd() not in sys.path:
                sys.path.append(os.getcwd())
            return importlib.import_module(source)
        path = Path(source).resolve()
        # Named by its content, so that an edited file is loaded afresh.
        name = f"_policy_{path.stem}_{hashlib.sha256(bytes(path) + path.read_bytes()).hexdigest()[:12]}"
        if name not in sys.modules:
            if str(path.parent) not in sys.path:
                sys.path.append(str(path.parent))
            spec = importlib.util.spec_from_file_location(name, path)
            assert spec is not None and spec.loader is not None
            sys.modules[name] = importlib.util.module_from_spec(spec)
            try:
                spec.loader.exec_module(sys.modules[name])
            except BaseException:
                del sys.modules[name]
                raise
        return sys.modules[name]
    except Exception as error:
        raise InputError(f"{source}: cannot be imported. {type(error).__name__}: {error}") from error


def _resolve_gains(kind: type[Policy], task: Task, gains: Any) -> Mapping[str, Any]:
    if isinstance(gains, Mapping):
        return {**kind.stored_gains(task, "tuned"), **gains}
    if gains == "default":
        return {}
    if gains in (None, "tuned", "paper"):
        return kind.stored_gains(task, gains or "tuned")
    if not isinstance(gains, str | os.PathLike) or not (Path(gains).suffix or Path(gains).is_file()):
        raise InputError(f"{unknown('gains', gains, ['tuned', 'default', 'paper'])} Or give a file or a mapping.")
    stored, own = read_gains(gains), registered_name(kind)
    if own and stored.policy in registered() and stored.policy != own:
        raise InputError(f"{gains}: holds gains for {stored.policy}, not {own}. Use it with that policy.")
    declared = kind.declare_gains(task)
    try:
        return check_gains(declared, stored.gains)
    except InputError as error:
        raise InputError(f"{gains}: {error}") from None
