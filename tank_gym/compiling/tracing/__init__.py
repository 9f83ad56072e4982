"""Compiles a Python function to vector code by tracing it.

The function runs once in Python, with placeholders instead of numbers. Every operation on a placeholder is recorded,
and LLVM compiles the record. A placeholder for one number in each lane is called a pack. A lane is one of the
independent episodes or problems that the processor computes at the same time.

Python's own `for` and `if` run during tracing, and only decide what is recorded. So loops over a plant's tanks and
links cost nothing at run time. A choice or a loop that depends on values at run time must use `when`, `counting` or
`as_long_as`.
"""

from tank_gym.compiling.tracing.control import Variable, as_long_as, call_rarely, counting, when
from tank_gym.compiling.tracing.memory import CACHE_LINE, Address, Memory, Records, record, scratch
from tank_gym.compiling.tracing.native import execute, machine_code
from tank_gym.compiling.tracing.packs import (
    Pack,
    any_of,
    anywhere,
    as_float32,
    as_float64,
    interleaved,
    lane_numbers,
    total,
)
from tank_gym.compiling.tracing.rows import RowArray, look_up

__all__ = [
    "CACHE_LINE",
    "Address",
    "Memory",
    "Pack",
    "Records",
    "RowArray",
    "Variable",
    "any_of",
    "anywhere",
    "as_float32",
    "as_float64",
    "as_long_as",
    "call_rarely",
    "counting",
    "execute",
    "interleaved",
    "lane_numbers",
    "look_up",
    "machine_code",
    "record",
    "scratch",
    "total",
    "when",
]
