"""Tuning a policy's gains, and solving an episode's optimum."""

from tank_gym.optimising.tuning import tune

__all__ = ["tune"]
