"""Learned agents: training with Stable-Baselines3, and pretrained agents that need neither it nor torch."""

import importlib
from typing import TYPE_CHECKING, Any

from tank_agents.features import FeatureObservation
from tank_agents.wrapped import with_wrappers
from tank_gym.errors import require

if TYPE_CHECKING:
    from tank_agents.callback import ValidationCallback
    from tank_agents.vec_env import make_vec_env

__all__ = ["FeatureObservation", "ValidationCallback", "make_vec_env", "with_wrappers"]

_NEED_TORCH = {"ValidationCallback": "callback", "make_vec_env": "vec_env"}


def __getattr__(name: str) -> Any:
    if name in _NEED_TORCH:
        require("stable_baselines3", "rl")
        return getattr(importlib.import_module(f"tank_agents.{_NEED_TORCH[name]}"), name)
    raise AttributeError(f"module 'tank_agents' has no attribute {name!r}")
