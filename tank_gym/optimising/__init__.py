"""Tuning a policy's gains, and solving an episode's optimum."""

from tank_gym.compiling.crew import usable_cores
from tank_gym.optimising.search import SearchSpace
from tank_gym.optimising.tuning import budget_of, tune

__all__ = ["SearchSpace", "budget_of", "tune", "usable_cores"]
