"""Machine code from Python that runs once.

A traced function gets stand-ins for its numbers, and what it does with them is written down for LLVM. Its own loops
and `if`s decide what is written, so a plant's wiring costs nothing at run time. Choices that the machine code must
make go through `when`, `counting` and `as_long_as`.
"""

from tank_gym.compiling.tracing.control import Variable, as_long_as, call_rarely, counting, when
from tank_gym.compiling.tracing.memory import LINE, Address, Memory, Records, record, scratch
from tank_gym.compiling.tracing.native import execute, machine_code
from tank_gym.compiling.tracing.packs import Pack, anywhere, double, either, interleaved, lane_numbers, single, total
from tank_gym.compiling.tracing.rows import RowArray, look_up

__all__ = [
    "LINE",
    "Address",
    "Memory",
    "Pack",
    "Records",
    "RowArray",
    "Variable",
    "anywhere",
    "as_long_as",
    "call_rarely",
    "counting",
    "double",
    "either",
    "execute",
    "interleaved",
    "lane_numbers",
    "look_up",
    "machine_code",
    "record",
    "scratch",
    "single",
    "total",
    "when",
]
