"""What a policy's name stands for."""

import functools
import importlib
import importlib.util
import os
import sys
import uuid
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any

import cloudpickle

from tank_gym.errors import InputError, described, unknown
from tank_gym.policies.foreign import is_foreign, program_files
from tank_gym.scenario import GENERATED

AGENT_FILE, RUN_FILE = "agent.npz", "run.json"
STORED_GAINS = ("tuned", "default", "paper", *GENERATED)  # a scenario's name stands for the gains tuned for it


class Registered(str):
    """A name that stands for the installed policy, whatever the working folder holds."""


@functools.cache
def registered() -> dict[str, EntryPoint]:
    """The policies that installed packages offer in the `tank_gym.policies` entry-point group."""
    return {Registered(entry.name): entry for entry in entry_points(group="tank_gym.policies")}


def split_gains(name: str) -> tuple[str, str | None]:
    """A policy and its gains. Paths on both sides may hold an @ too, so the cut is where both sides exist."""
    cuts = [(name[:at], name[at + 1 :]) for at in range(1, len(name)) if name[at] == "@"]
    cuts = [cut for cut in cuts if cut[1] in STORED_GAINS or cut[1].endswith(".toml") or os.path.isfile(cut[1])]
    if not cuts or is_foreign(name) or _exists(name):
        return name, None
    policy, gains = max(cuts, key=lambda cut: (_exists(cut[0]), cut[1] in STORED_GAINS or os.path.isfile(cut[1])))
    return Registered(policy) if policy in registered() else policy, gains


def _exists(name: str) -> bool:
    source = (_split_attribute(name) or ("",))[0]
    is_module = not source.endswith(".py") and all(map(str.isidentifier, source.split(".")))
    return name in registered() or os.path.exists(name) or os.path.isfile(source) or is_module


def _split_attribute(name: str) -> tuple[str, str] | None:
    source, _, attribute = name.rpartition(":")
    return (source, attribute) if source and attribute.isidentifier() and not os.path.exists(name) else None


def check_name(name: str) -> None:
    """Refuse a name that stands for no policy or for two, without running any of its code."""
    if is_foreign(name):
        program_files(name)
        return
    name, gains = split_gains(name)
    source = (_split_attribute(name) or ("",))[0]
    for path in (source, gains or ""):
        if path.endswith((".py", ".toml")) and not os.path.isfile(path):
            raise InputError(f"{path}: is not a file. Check the path.")
    if name in registered() and not isinstance(name, Registered) and (_is_run(Path(name)) or run_folders(Path(name))):
        raise InputError(
            f"{name!r} is both an installed policy and an agent's folder here. "
            f"Write ./{name} for the folder, or {name}@tuned for the installed policy."
        )
    if not (name in registered() or source or os.path.exists(name)):
        forms = "module:attribute, file.py:attribute, or the path of an agent"
        raise InputError(f"{unknown('policy', name, sorted(registered()))} Or give {forms}.")


def find(name: str | os.PathLike[str]) -> Any:
    """The class, function, object or agent's path that a policy's name stands for. A `Path` is never a name."""
    if not isinstance(name, str):
        if os.path.exists(name):
            return Path(name)
        if not _split_attribute(os.fspath(name)):
            raise InputError(f"{os.fspath(name)}: does not exist. Check the path.")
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


def _is_run(folder: Path) -> bool:
    return any(os.path.isfile(folder / name) for name in (AGENT_FILE, RUN_FILE))


def run_folders(folder: Path) -> list[Path]:
    """The training runs in a folder that is not itself one, with seed-2 before seed-10."""
    inside = folder.glob("[!.]*") if os.path.isdir(folder) and not _is_run(folder) else ()
    return sorted(filter(_is_run, inside), key=lambda path: (len(path.name), path.name))


def source_files(name: str) -> list[Path]:
    """The files that a policy's name points to, found without running any of its code."""
    if is_foreign(name):
        return program_files(name)
    name, gains = split_gains(name)
    source = (_split_attribute(name) or (name,))[0]
    places = [] if name in registered() else [Path(source), *run_folders(Path(source))]
    if _split_attribute(name) and not source.endswith(".py"):
        modules = [Path(folder, *source.split(".")) for folder in [*sys.path, os.getcwd()]]
        places += [path for module in modules for path in (module.with_suffix(".py"), module / "__init__.py")]
    paths = [inner for place in places for inner in (sorted(place.iterdir()) if place.is_dir() else [place])]
    return [path for path in [*paths, Path(gains or "")] if path.is_file()]


def is_shipped(kind: type) -> bool:
    """Whether this very class is one of tank-gym's own policies."""
    name = registered_name(kind)
    return name is not None and getattr(registered()[name].dist, "name", None) == "tank-gym"


def is_registered(policy: Any) -> bool:
    """Whether this is a registered name, with or without its gains."""
    return isinstance(policy, str) and split_gains(policy)[0] in registered()


def label(policy: Any) -> str:
    """What a table calls a policy."""
    if isinstance(policy, str | os.PathLike):
        return os.fspath(policy)
    if isinstance(policy, list | tuple) and policy:
        return label(policy[0])
    kind = policy if isinstance(policy, type) else type(policy)
    return registered_name(kind) or getattr(policy, "__name__", kind.__name__)


def registered_name(kind: type) -> str | None:
    path = f"{kind.__module__}:{kind.__qualname__}"
    return next((name for name, entry in registered().items() if entry.value == path), None)


def _import(source: str) -> Any:
    try:
        if source.endswith(".py"):
            return _import_file(Path(source).resolve())
        if os.getcwd() not in sys.path:
            sys.path.append(os.getcwd())
        return importlib.import_module(source)
    except Exception as error:
        raise InputError(f"{source}: cannot be imported. {described(error)}") from error


def _import_file(path: Path) -> Any:
    """Run a file afresh, with the modules beside it. Those are forgotten after, since a rival's may share a name."""
    name, folder, before = f"_policy_{uuid.uuid4().hex}", str(path.parent), set(sys.modules)
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None and spec.loader is not None
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    cloudpickle.register_pickle_by_value(module)  # no other process could import it by this name
    # It stays first, for what the policy imports only as it plays.
    sys.path[:] = [folder, *(entry for entry in sys.path if entry != folder)]
    importlib.invalidate_caches()
    try:
        spec.loader.exec_module(module)
    finally:
        for imported in set(sys.modules) - before:
            own, origin = path.with_name(imported.partition(".")[0]), getattr(sys.modules[imported], "__file__", None)
            if origin and (Path(origin).is_relative_to(own) or Path(origin) == own.with_suffix(".py")):
                del sys.modules[imported]
    return module
