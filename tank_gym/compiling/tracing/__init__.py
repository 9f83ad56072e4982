"""Machine code from Python that runs once.

A traced function gets stand-ins for its numbers, and what it does with them is written down for LLVM. Its own loops
and `if`s decide what is written, so a plant's wiring costs nothing at run time. Choices that the machine code must
make go through `when`, `counting` and `as_long_as`.
"""

from tank_gym.compiling.tracing.control import Variable, as_long_as, counting, seldom, when
from tank_gym.compiling.tracing.memory import LINE, Address, Memory, Records, record, scratch
from tank_gym.compiling.tracing.native import execute, machine_code
from tank_gym.compiling.tracing.packs import Pack, abreast, anywhere, double, either, lane_numbers, single, total
from tank_gym.compiling.tracing.tables import Table, look_up

__all__ = [
    "LINE",
    "Address",
    "Memory",
    "Pack",
    "Records",
    "Table",
    "Variable",
    "abreast",
    "anywhere",
    "as_long_as",
    "counting",
    "double",
    "either",
    "execute",
    "lane_numbers",
    "look_up",
    "machine_code",
    "record",
    "scratch",
    "seldom",
    "single",
    "total",
    "when",
]
