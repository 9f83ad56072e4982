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

# Each name is imported on first use, since the command line imports this package just to list its commands.
_MODULE_OF = {
    "FeatureObservation": "tank_agents.features",
    "ValidationCallback": "tank_agents.callback",
    "make_vec_env": "tank_agents.vec_env",
    "with_wrappers": "tank_agents.wrapped",
}
_NEED_STABLE_BASELINES = ("ValidationCallback", "make_vec_env")


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'tank_agents' has no attribute {name!r}")
    if name in _NEED_STABLE_BASELINES:
        require("stable_baselines3", "rl")
    return getattr(importlib.import_module(_MODULE_OF[name]), name)
