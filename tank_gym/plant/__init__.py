"""A rig as data, and its mathematics."""

from tank_gym.plant.linear import LinearModel
from tank_gym.plant.network import Network
from tank_gym.plant.plant import Plant, SteadyState, load_plant

__all__ = ["LinearModel", "Network", "Plant", "SteadyState", "load_plant"]
