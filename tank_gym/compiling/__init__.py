"""How code gets compiled."""

from tank_gym.compiling.jit import FixedTypes, compiled, entry_point, seldom, spliced, unlocked_entry_point

__all__ = ["FixedTypes", "compiled", "entry_point", "seldom", "spliced", "unlocked_entry_point"]
