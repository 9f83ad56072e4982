"""How code gets compiled: by Numba, or where it is made for one plant, by `tracing`."""

from tank_gym.compiling.jit import FixedTypes, compiled, entry_point, jitable

__all__ = ["FixedTypes", "compiled", "entry_point", "jitable"]
