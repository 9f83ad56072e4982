"""Compilation to machine code. Numba compiles general functions, and `tracing` compiles those made for one plant."""

from tank_gym.compiling.jit import FixedTypes, compiled, entry_point, jitable
from tank_gym.compiling.recurrence import Recurrence

__all__ = ["FixedTypes", "Recurrence", "compiled", "entry_point", "jitable"]
