"""Learned agents: training with Stable-Baselines3, and pretrained agents that need neither it nor torch."""

from typing import TYPE_CHECKING, Any

from tank_agents.features import FeatureObservation
from tank_agents.wrapped import with_wrappers
from tank_gym.errors import require

if TYPE_CHECKING:
    from tank_agents.vec_env import make_vec_env

__all__ = ["FeatureObservation", "make_vec_env", "with_wrappers"]


def __getattr__(name: str) -> Any:
    if name == "make_vec_env":
        require("stable_baselines3", "rl")
        from tank_agents.vec_env import make_vec_env

        return make_vec_env
    raise AttributeError(f"module 'tank_agents' has no attribute {name!r}")
