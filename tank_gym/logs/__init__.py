"""Reading a lab rig's log: text, a workbook, or a MATLAB or LabVIEW file."""

from tank_gym.logs.assigning import UnknownColumns
from tank_gym.logs.log import Log
from tank_gym.logs.reader import read_log

__all__ = ["Log", "UnknownColumns", "read_log"]
