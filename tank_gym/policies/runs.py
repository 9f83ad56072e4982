"""Several training runs that are one entry."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tank_gym.environments import Task
from tank_gym.errors import InputError
from tank_gym.policies.factory import make_policy
from tank_gym.policies.policy import Policy
from tank_gym.policies.preparation import training_of
from tank_gym.policies.registry import find, is_registered, label, run_folders, split_gains


def runs_of(policy: Any, task: Task) -> dict[str, Any]:
    """The runs that a list, a folder of runs or a shipped agent stands for, by name. Empty for any other policy."""
    if isinstance(policy, list | tuple):
        if not policy:
            raise InputError("a list of runs is empty. Give it at least one model or agent.")
        members = [run for member in policy for run in runs_of(member, task).values() or [member]]
        runs = {f"run {number}": member for number, member in enumerate(members, 1)}
    elif is_registered(policy):
        name, gains = split_gains(policy)
        kind = find(name)
        is_policy = isinstance(kind, type) and issubclass(kind, Policy)
        paths = kind.stored_runs(task, gains or "tuned") if is_policy else ()
        return {f"seed-{seed}": os.fspath(path) for seed, path in enumerate(paths)} if len(paths) > 1 else {}
    elif isinstance(policy, str | os.PathLike):
        runs = {folder.name: os.path.join(os.curdir, folder) for folder in run_folders(Path(policy))}
    else:
        return {}
    _refuse_unlike(runs, task)
    return runs


def _refuse_unlike(runs: Mapping[str, Any], task: Task) -> None:
    known: dict[str, Mapping[str, Any]] = {}
    for name, run in runs.items():
        is_path = isinstance(run, str | os.PathLike) and os.path.exists(run)
        try:
            own = training_of(make_policy(run, task) if is_path or hasattr(run, "predict") else run)
        except InputError:
            continue  # it fails when it is played, and its row says so
        name = label(run) if is_path else name
        for other, theirs in known.items():
            if unlike := [key for key in own if key != "seed" and theirs.get(key, own[key]) != own[key]]:
                raise InputError(
                    f"{other} and {name} differ in their {unlike[0]}, so they are not seeds of one entry. "
                    "Score them as separate policies."
                )
            if own.get("seed") is not None and own["seed"] == theirs.get("seed"):
                raise InputError(
                    f"{other} and {name} both have the training seed {own['seed']}, so they are not independent runs. "
                    "Give one checkpoint of each run."
                )
        known[name] = own
