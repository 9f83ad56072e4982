"""Tuning a policy's gains, and solving an episode's optimum."""

from tank_gym.optimising.search import SearchSpace
from tank_gym.optimising.tuning import tune
from tank_gym.workers import usable_cores

__all__ = ["SearchSpace", "tune", "usable_cores"]
