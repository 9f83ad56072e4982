"""Fitting a plant to a measured log."""

from tank_gym.fitting.procedure import fit
from tank_gym.fitting.result import Fit

__all__ = ["Fit", "fit"]
