"""Reading a lab rig's log: a text file, a workbook or a MATLAB file."""

from tank_gym.logs.log import Log
from tank_gym.logs.reader import read_log

__all__ = ["Log", "read_log"]
