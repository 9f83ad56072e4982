"""Any plant as a schematic. pygame is loaded when the first `Painter` is made."""

from tank_gym.drawing.layout import Layout, lay_out
from tank_gym.drawing.painter import Painter, Snapshot
from tank_gym.drawing.window import Window

__all__ = ["Layout", "Painter", "Snapshot", "Window", "lay_out"]
