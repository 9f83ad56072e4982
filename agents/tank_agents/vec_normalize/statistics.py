"""Finding and applying the statistics of a `VecNormalize`, which is called a normaliser here."""

import copy
import pickle
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from tank_agents.vec_normalize.detection import are_true_observations
from tank_gym import InputError, Task
from tank_gym.arrays import Array

STATISTICS_MISSING = "was trained under VecNormalize, and its statistics are missing."


def has_statistics(normaliser: Any) -> bool:
    """Whether it normalises observations, and has seen some."""
    return getattr(normaliser, "norm_obs", True) and normaliser.obs_rms.count >= 1


def frozen_normalisation(normaliser: Any) -> Callable[[Array], Array]:
    """What a normaliser does to observations now, as a function that can be sent to another process."""
    mean = normaliser.obs_rms.mean.copy()
    deviation = np.sqrt(normaliser.obs_rms.var + normaliser.epsilon)
    bound = normaliser.clip_obs
    return lambda observations: np.clip((observations - mean) / deviation, -bound, bound).astype(np.float32)


def normaliser_beside(path: Path, model: Any, task: Task) -> Any:
    """The normaliser of the model that was saved at `path`.

    A file that is named after the model is trusted. One that several checkpoints could share must match this model.
    """
    own_files = _own_files(path)
    for file in filter(Path.is_file, own_files):
        normaliser = _read(file, model)
        if normaliser is None:
            raise InputError(f"{file}: does not hold this model's VecNormalize statistics. Save them again.")
        return normaliser

    # rl_zoo3 keeps them in a folder beside the model.
    shared_files = sorted([*path.parent.glob("vec*normalize*.pkl"), *path.parent.glob("*/vecnormalize.pkl")])
    for file in filter(Path.is_file, shared_files):
        normaliser = _read(file, model)
        if normaliser is not None and _matches(normaliser, model._last_obs, task):
            return normaliser

    if shared_files:
        raise InputError(
            f"{path}: was trained under VecNormalize, and {shared_files[0]} is from another checkpoint or run. "
            f"Save this checkpoint's own statistics as {own_files[0].name}, or copy that file there to use it anyway."
        )
    raise InputError(f"{path}: {STATISTICS_MISSING} Save them beside it: env.save({str(own_files[0])!r}).")


def _own_files(path: Path) -> list[Path]:
    """The names that the statistics of this model alone may have."""
    files = [path.with_name(f"{path.stem}_vecnormalize.pkl")]
    if checkpoint := re.fullmatch(r"(.*)_(\d+_steps)", path.stem):  # from CheckpointCallback
        prefix, steps = checkpoint.groups()
        files.append(path.with_name(f"{prefix}_vecnormalize_{steps}.pkl"))
    return files


def _read(path: Path, model: Any) -> Any:
    """The normaliser in this file, or None unless it has statistics that fit the model's observations."""
    try:
        normaliser = pickle.loads(path.read_bytes())
        normaliser.normalize_obs(model.observation_space.sample())
    except Exception:
        return None
    return normaliser if has_statistics(normaliser) else None


def _matches(normaliser: Any, last_observations: Array | None, task: Task) -> bool:
    """Whether these statistics turn one of the model's last observations back into a true one.

    A callback saves them one update later than those observations, so they are also tried without that update.
    """
    if last_observations is None:
        return True
    for moments in (normaliser.obs_rms, _moments_before_last_update(normaliser)):
        restored = last_observations * np.sqrt(moments.var + normaliser.epsilon) + moments.mean
        if are_true_observations(restored, task).any():
            return True
    return False


def _moments_before_last_update(normaliser: Any) -> Any:
    """The running mean and variance, with the newest batch of observations taken out again."""
    moments = copy.copy(normaliser.obs_rms)
    newest = np.asarray(normaliser.old_obs, float)
    count = moments.count
    if newest.ndim == 2 and count > len(newest):
        earlier_count = count - len(newest)
        earlier_sum = count * moments.mean - newest.sum(axis=0)
        earlier_squares = count * (moments.var + moments.mean**2) - (newest**2).sum(axis=0)
        moments.mean = earlier_sum / earlier_count
        moments.var = np.maximum(earlier_squares / earlier_count - moments.mean**2, 0)
    return moments
