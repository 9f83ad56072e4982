"""Whether a model was trained on normalised observations.

A model does not record that. But the entries of a true observation obey an identity: error = set-point - level.
Normalising shifts and scales each entry by itself, which breaks the identity. So anything that the model has kept of
its observations shows whether they were normalised.
"""

from typing import Any

import numpy as np

from tank_agents.features import VERSIONS
from tank_gym import Task
from tank_gym.arrays import Array

_ERROR_TOLERANCE = 1e-3  # cm
_GRADIENT_TOLERANCE = 0.01  # relative; float32 rounding leaves about 1e-6


def was_normalised(model: Any, task: Task) -> bool | None:
    """For an algorithm, a bare policy of one, or any other model. None if there is no way to tell."""
    is_algorithm = hasattr(model, "_last_original_obs")
    if is_algorithm and model._last_original_obs is None:  # under VecNormalize it would be set
        return False

    last_observations = getattr(model, "_last_obs", None)
    if last_observations is not None:
        return not are_true_observations(last_observations, task).all()

    from_gradients = _gradients_show_normalising(getattr(model, "policy", model), task)
    if from_gradients is not None:
        return from_gradients

    if is_algorithm:
        # It was loaded with an environment, which clears `_last_obs`. An on-policy algorithm sets
        # `_last_original_obs` only under VecNormalize, but an off-policy one always does.
        is_off_policy = hasattr(model, "replay_buffer")
        return None if is_off_policy else True
    is_bare_policy = hasattr(model, "squash_output")
    return None if is_bare_policy else False


def are_true_observations(observations: Array, task: Task) -> Array:
    """For each row, whether it could be an unscaled observation or vector of features. Unknown shapes pass."""
    row_shape = np.shape(observations)[1:]
    if row_shape == task.observation_space.shape:
        reading = task.read(observations)
        levels = reading.levels[:, _controlled_sensors(task)]
        return np.abs(reading.errors - reading.setpoints + levels).max(axis=1) < _ERROR_TOLERANCE
    for version in VERSIONS:
        features = version(task)
        if row_shape == features.space.shape:
            return np.array([features.are_consistent(row[None]) for row in observations])
    return np.ones(1, bool)


def _controlled_sensors(task: Task) -> Array:
    """The index of each controlled tank among the measured ones."""
    return np.searchsorted(task.plant.measured, task.plant.controlled)


def _gradients_show_normalising(policy: Any, task: Task) -> bool | None:
    """Each row of the first layer's mean gradient is a weighted sum of inputs, so it obeys their linear identity."""
    gradient = _first_layer_mean_gradient(policy, task.observation_space.shape)
    if gradient is None:
        return None
    # An observation holds the levels, the set-points, their rates and the errors, in that order.
    sensors = len(task.plant.measured)
    loops = len(task.plant.controlled)
    levels = gradient[:, _controlled_sensors(task)]
    setpoints = gradient[:, sensors : sensors + loops]
    errors = gradient[:, sensors + 2 * loops : sensors + 3 * loops]
    residual = 2 * errors - setpoints + levels  # an error is scaled by a tank's height, and the others by half of it
    return bool(np.linalg.norm(residual) > _GRADIENT_TOLERANCE * np.linalg.norm([setpoints, levels]))


def _first_layer_mean_gradient(policy: Any, observation_shape: tuple[int, ...]) -> Array | None:
    """`[unit, input]`, as Adam keeps it. None if there is none, or if it is not a plain sum of observations."""
    actor = getattr(policy, "actor", policy)
    optimizer = getattr(actor, "optimizer", None)
    actor_space = getattr(actor, "observation_space", None)
    if optimizer is None or getattr(actor_space, "shape", None) != observation_shape:
        return None

    module_names = {type(module).__name__ for module in actor.modules()}
    has_normalising_layer = any("norm" in name.lower() for name in module_names)
    if "FlattenExtractor" not in module_names or has_normalising_layer:
        return None

    group = optimizer.param_groups[0]
    first_layer = next((weights for weights in group["params"] if weights.shape[1:] == observation_shape), None)
    mean_gradient = optimizer.state.get(first_layer, {}).get("exp_avg")
    if mean_gradient is None or group.get("weight_decay") or not mean_gradient.any():
        return None
    return mean_gradient.cpu().numpy()
