"""Whether a Stable-Baselines3 model was trained under `VecNormalize`, and with which statistics.

A model does not record that. But some entries of an observation follow from others, and normalising breaks the tie.
So what the model remembers of its observations tells.
"""

import copy
import pickle
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from tank_agents.features import VERSIONS
from tank_gym import InputError, Task
from tank_gym.arrays import Array

MISSING = "was trained under VecNormalize, and its statistics are missing."
_BROKEN_TIE = 0.01  # float32 rounding leaves about 1e-6


def saw_normalised(model: Any, task: Task) -> bool | None:
    """None if nothing tells."""
    is_algorithm, last = hasattr(model, "_last_original_obs"), getattr(model, "_last_obs", None)
    if is_algorithm and model._last_original_obs is None:
        return False
    if last is not None:
        return not _intact_rows(last, task).all()
    if (verdict := _gradients_tell(getattr(model, "policy", model), task)) is not None:
        return verdict
    if is_algorithm:  # loaded with an environment; an on-policy model has an original only under VecNormalize
        return None if hasattr(model, "replay_buffer") else True
    return None if hasattr(model, "squash_output") else False


def _intact_rows(observations: Array, task: Task) -> Array:
    if np.shape(observations)[1:] == task.observation_space.shape:
        reading, seen = task.read(observations), np.searchsorted(task.plant.measured, task.plant.controlled)
        return np.abs(reading.errors - reading.setpoints + reading.levels[:, seen]).max(axis=1) < 1e-3
    for features in (version(task) for version in VERSIONS):
        if np.shape(observations)[1:] == features.space.shape:
            return np.array([features.are_intact(row[None]) for row in observations])
    return np.ones(1, bool)


def _gradients_tell(policy: Any, task: Task) -> bool | None:
    """Adam's mean gradient of the first layer is a weighted sum of inputs, so it keeps their linear tie."""
    actor = getattr(policy, "actor", policy)
    optimizer, size = getattr(actor, "optimizer", None), task.observation_space.shape
    if optimizer is None or getattr(getattr(actor, "observation_space", None), "shape", None) != size:
        return None
    parts = {type(part).__name__ for part in actor.modules()}
    if "FlattenExtractor" not in parts or any("norm" in name.lower() for name in parts):
        return None
    group = optimizer.param_groups[0]
    first = next((weights for weights in group["params"] if weights.shape[1:] == size), None)
    mean = optimizer.state.get(first, {}).get("exp_avg")
    if mean is None or group.get("weight_decay") or not mean.any():
        return None
    rows, sensors, goals = mean.cpu().numpy(), len(task.plant.measured), len(task.plant.controlled)
    levels = rows[:, np.searchsorted(task.plant.measured, task.plant.controlled)]
    setpoints, errors = rows[:, sensors : sensors + goals], rows[:, sensors + 2 * goals : sensors + 3 * goals]
    return bool(np.linalg.norm(2 * errors - setpoints + levels) > _BROKEN_TIE * np.linalg.norm([setpoints, levels]))


def statistics_beside(path: Path, model: Any, task: Task) -> Any:
    """The `VecNormalize` of a saved model. One that several checkpoints could share must prove to be this one's."""
    own = [path.with_name(f"{path.stem}_vecnormalize.pkl")]
    if checkpoint := re.fullmatch(r"(.*)_(\d+_steps)", path.stem):  # from CheckpointCallback
        own.append(path.with_name(f"{checkpoint[1]}_vecnormalize_{checkpoint[2]}.pkl"))
    # rl_zoo3 keeps them in a folder beside the model.
    shared = sorted(
        found for pattern in ("vec*normalize*.pkl", "*/vecnormalize.pkl") for found in path.parent.glob(pattern)
    )
    for place in filter(Path.is_file, [*own, *shared]):
        normaliser = _read(place, model)
        if normaliser is not None and (place in own or _explains(normaliser, model._last_obs, task)):
            return normaliser
        if place in own:
            raise InputError(f"{place}: does not hold this model's VecNormalize statistics. Save them again.")
    if shared:
        raise InputError(
            f"{path}: was trained under VecNormalize, and {shared[0]} is from another checkpoint or run. "
            f"Save this checkpoint's own statistics as {own[0].name}, or copy that file there to use it anyway."
        )
    raise InputError(f"{path}: {MISSING} Save them beside it: env.save({str(own[0])!r}).")


def _read(path: Path, model: Any) -> Any:
    try:
        normaliser = pickle.loads(path.read_bytes())
        normaliser.normalize_obs(model.observation_space.sample())
    except Exception:
        return None
    return normaliser if has_statistics(normaliser) else None


def has_statistics(normaliser: Any) -> bool:
    """Whether it normalises observations, and has seen some."""
    return getattr(normaliser, "norm_obs", True) and normaliser.obs_rms.count >= 1


def frozen(normaliser: Any) -> Callable[[Array], Array]:
    """What a `VecNormalize` does to observations now, as a function that can go to another process."""
    mean, spread = normaliser.obs_rms.mean.copy(), np.sqrt(normaliser.obs_rms.var + normaliser.epsilon)
    bound = normaliser.clip_obs
    return lambda observations: np.clip((observations - mean) / spread, -bound, bound).astype(np.float32)


def _explains(normaliser: Any, last: Array | None, task: Task) -> bool:
    """Whether these statistics turn the model's last observation back into a true one.

    A callback saves them one update later than that observation, so that update is also tried undone.
    """
    if last is None:
        return True
    earlier = copy.copy(normaliser.obs_rms)
    newest, count = np.asarray(normaliser.old_obs, float), earlier.count
    if newest.ndim == 2 and count > len(newest):
        squares = count * (earlier.var + earlier.mean**2) - (newest**2).sum(axis=0)
        earlier.mean = (count * earlier.mean - newest.sum(axis=0)) / (count - len(newest))
        earlier.var = np.maximum(squares / (count - len(newest)) - earlier.mean**2, 0)
    return any(
        _intact_rows(last * np.sqrt(moments.var + normaliser.epsilon) + moments.mean, task).any()
        for moments in (normaliser.obs_rms, earlier)
    )
