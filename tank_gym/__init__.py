"""Coupled-tank environments for Gymnasium. Importing this only registers their ids."""

import importlib
from typing import TYPE_CHECKING, Any

import gymnasium

from tank_gym import ids

if TYPE_CHECKING:
    from tank_gym.environments import Reading, Task
    from tank_gym.errors import InputError, NotApplicable
    from tank_gym.fitting import Fit, fit
    from tank_gym.plant import Plant, load_plant
    from tank_gym.policies import Gain, Policy, make_policy
    from tank_gym.results import Results, Score
    from tank_gym.scenario import Scenario, load_scenario
    from tank_gym.scoring import evaluate

__version__ = "0.2.0"
__all__ = [
    "Fit",
    "Gain",
    "InputError",
    "NotApplicable",
    "Plant",
    "Policy",
    "Reading",
    "Results",
    "Scenario",
    "Score",
    "Task",
    "evaluate",
    "fit",
    "load_plant",
    "load_scenario",
    "make_policy",
]

_LAYERS = ("errors", "plant", "scenario", "environments", "policies", "results", "scoring", "fitting")


def __getattr__(name: str) -> Any:
    if name in __all__:
        for layer in _LAYERS:
            module = importlib.import_module(f"tank_gym.{layer}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module 'tank_gym' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


for _id in (*ids.BUILT_IN, ids.CUSTOM):
    gymnasium.register(
        _id,
        entry_point="tank_gym.environments:TankEnv",
        vector_entry_point="tank_gym.environments:TankVectorEnv",
        # The environment checks its own input and order of calls.
        order_enforce=False,
        disable_env_checker=True,
        kwargs={} if _id == ids.CUSTOM else {"plant": _id},
    )
