"""Tuning a policy's gains, and solving an episode's optimum."""

from tank_gym.compiling.crew import usable_cores
from tank_gym.optimising.search import SearchSpace
from tank_gym.optimising.tuning import tune

__all__ = ["SearchSpace", "tune", "usable_cores"]
