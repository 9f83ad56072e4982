"""How code gets compiled."""

from tank_gym.compiling.jit import compiled, entry_point

__all__ = ["compiled", "entry_point"]
