"""Turning the `gains` argument of `make_policy` into values."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from tank_gym.environments import Task
from tank_gym.errors import InputError, unknown
from tank_gym.files import PathLike
from tank_gym.policies.gains import Gains, read_gains
from tank_gym.policies.policy import Policy, check_all_gains
from tank_gym.policies.registry import STORED_GAINS, registered, registered_name


def resolve_gains(policy_class: type[Policy], task: Task, gains: Any) -> Mapping[str, Any]:
    """The values that `gains` stands for. A gain that is left out has its default."""
    if isinstance(gains, Gains):  # a complete set, so the tuned gains do not fill it up
        _check_values(policy_class, task, gains)
        return gains
    if isinstance(gains, Mapping):
        tuned = policy_class.stored_gains(task, "tuned")
        _check_values(policy_class, task, gains)
        return {**tuned, **gains}
    if gains == "default":
        return {}
    if gains is None or gains in STORED_GAINS:
        return policy_class.stored_gains(task, gains or "tuned")
    if not _looks_like_a_file(gains):
        raise InputError(f"{unknown('gains', gains, STORED_GAINS)} Or give a file or a mapping.")
    return _gains_from_file(policy_class, task, gains)


def _looks_like_a_file(gains: object) -> bool:
    if not isinstance(gains, str | os.PathLike):
        return False
    return bool(Path(gains).suffix) or Path(gains).is_file()


def _gains_from_file(policy_class: type[Policy], task: Task, path: PathLike) -> Gains:
    file = read_gains(path)
    name = registered_name(policy_class)
    if name and file.policy in registered() and file.policy != name:
        raise InputError(f"{path}: holds gains for {file.policy}, not {name}. Use it with that policy.")
    gains = Gains(file)
    try:
        _check_values(policy_class, task, gains)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return gains


def _check_values(policy_class: type[Policy], task: Task, gains: Mapping[str, Any]) -> None:
    """Refuse wrong values, and also values for each lane, which only tuning may give."""
    checked = check_all_gains(policy_class, task, policy_class.declare_gains(task), gains)
    for name, values in checked.items():
        if values.ndim > 1:
            raise InputError(f"gain {name!r} is a list of lists. Give one number, or one for each loop.")
