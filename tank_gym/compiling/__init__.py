"""How code gets compiled: by Numba, or where it is made for one plant, by `tracing`."""

from tank_gym.compiling.jit import FixedTypes, compiled, entry_point, jitable
from tank_gym.compiling.recurrence import Recurrence

__all__ = ["FixedTypes", "Recurrence", "compiled", "entry_point", "jitable"]
