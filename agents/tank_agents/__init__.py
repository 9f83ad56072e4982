"""Learned agents: training with Stable-Baselines3, and pretrained agents that need neither it nor torch."""

import importlib
from typing import TYPE_CHECKING, Any

from tank_gym.errors import require

if TYPE_CHECKING:
    from tank_agents.callback import ValidationCallback
    from tank_agents.features import FeatureObservation
    from tank_agents.vec_env import make_vec_env
    from tank_agents.wrapped import with_wrappers

__all__ = ["FeatureObservation", "ValidationCallback", "make_vec_env", "with_wrappers"]

# Imported on first use, since the command line imports this package just to list its commands.
_MODULES = dict(zip(__all__, ("features", "callback", "vec_env", "wrapped"), strict=True))


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'tank_agents' has no attribute {name!r}")
    if _MODULES[name] in ("callback", "vec_env"):
        require("stable_baselines3", "rl")
    return getattr(importlib.import_module(f"tank_agents.{_MODULES[name]}"), name)
