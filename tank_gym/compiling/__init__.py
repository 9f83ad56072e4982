"""How code gets compiled."""

from tank_gym.compiling.jit import compiled, entry_point, fixed_types

__all__ = ["compiled", "entry_point", "fixed_types"]
