"""The compiled kernel that advances a batch of plants."""

from tank_gym.simulation.batch import Outcome, Simulation

__all__ = ["Outcome", "Simulation"]
