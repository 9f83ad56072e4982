"""Several training runs that are scored as one entry."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tank_gym.environments import Task
from tank_gym.errors import InputError
from tank_gym.policies.factory import make_policy
from tank_gym.policies.policy import is_policy_class
from tank_gym.policies.preparation import training_of
from tank_gym.policies.registry import find, is_registered, label, run_folders, split_gains


def runs_of(policy: Any, task: Task) -> dict[str, Any]:
    """The runs that a list, a folder of runs or a shipped agent stands for, by name. Empty for any other policy."""
    if is_registered(policy):
        return _shipped_runs(policy, task)
    if isinstance(policy, list | tuple):
        runs = _listed_runs(policy, task)
    elif isinstance(policy, str | os.PathLike):
        # With ./ in front, a folder's name cannot be taken for the name of another kind of policy.
        runs = {folder.name: os.path.join(os.curdir, folder) for folder in run_folders(Path(policy))}
    else:
        return {}
    _check_runs_belong_together(runs, task)
    return runs


def _shipped_runs(policy: str, task: Task) -> dict[str, str]:
    name, gains = split_gains(policy)
    found = find(name)
    if not is_policy_class(found):
        return {}
    paths = found.stored_runs(task, gains or "tuned")
    if len(paths) < 2:
        return {}
    return {f"seed-{seed}": os.fspath(path) for seed, path in enumerate(paths)}


def _listed_runs(members: Sequence[Any], task: Task) -> dict[str, Any]:
    """A member of the list may itself stand for several runs."""
    if not members:
        raise InputError("a list of runs is empty. Give it at least one model or agent.")
    runs: list[Any] = []
    for member in members:
        inner_runs = runs_of(member, task)
        runs += inner_runs.values() if inner_runs else [member]
    return {f"run {number}": run for number, run in enumerate(runs, 1)}


def _check_runs_belong_together(runs: Mapping[str, Any], task: Task) -> None:
    """Refuse runs that differ in more than their seed, or that share a seed."""
    earlier: dict[str, Mapping[str, Any]] = {}
    for name, run in runs.items():
        is_path = isinstance(run, str | os.PathLike) and os.path.exists(run)
        needs_loading = is_path or hasattr(run, "predict")
        try:
            training = training_of(make_policy(run, task) if needs_loading else run)
        except InputError:
            continue  # it fails again when it is played, and then its row says so
        name = label(run) if is_path else name
        for earlier_name, earlier_training in earlier.items():
            _check_pair(f"{earlier_name} and {name}", earlier_training, training)
        earlier[name] = training


def _check_pair(names: str, first: Mapping[str, Any], second: Mapping[str, Any]) -> None:
    for key in second:
        if key != "seed" and key in first and first[key] != second[key]:
            raise InputError(
                f"{names} differ in their {key}, so they are not seeds of one entry. Score them as separate policies."
            )
    seed = second.get("seed")
    if seed is not None and seed == first.get("seed"):
        raise InputError(
            f"{names} both have the training seed {seed}, so they are not independent runs. "
            "Give one checkpoint of each run."
        )
