"""Thin Gymnasium faces on the simulation."""

from tank_gym.environments.setup import Setup
from tank_gym.environments.single import TankEnv
from tank_gym.environments.task import Reading, Task
from tank_gym.environments.vector import TankVectorEnv

__all__ = ["Reading", "Setup", "TankEnv", "TankVectorEnv", "Task"]
