"""The way from Python into a structure's kernel, on one thread or on a team."""

import math
from collections.abc import Sequence

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling import entry_point, threads
from tank_gym.compiling.machine import call
from tank_gym.compiling.tracing import machine_code
from tank_gym.simulation import kernel
from tank_gym.simulation.layout import State
from tank_gym.simulation.structure import Structure

_PART = 4  # blocks that a thread takes at once

_ARRAYS = 1 + len(State._fields)  # the constants and the state
assert _ARRAYS == 7, "`run` spells out their addresses, since compiled code needs the length of a tuple"


def target_of(structure: Structure, constants: Array, state: Sequence[Array]) -> Array:
    """The address of a batch's kernel, its number of blocks, and the addresses of its arrays.

    Numba takes in one array faster than many. It holds in this process alone, and while those arrays live.
    """
    code = machine_code(kernel.play, _ARRAYS + 3, 6, structure)  # as `run` calls it
    return np.array([code, len(state[0]), *(array.ctypes.data for array in (constants, *state))], np.int64)


@entry_point
def run(
    target: Array,
    period: int,
    steps: int,
    actions: Array,
    observations: Array,
    report: Array,
    slot: int,
    member: int,
    board: Array,
    calls: Array,
) -> bool:
    """Play `actions`, which is `[step, lane, pump]` made flat; with no steps, only report the present.

    The steps fill `report[slot + step, row, lane]`, and `observations[slot, entry, lane]` gets the final observation.
    `period` counts the batch's steps so far.
    The last three are a `ThreadTeam`'s. Returns False, with nothing changed, if an action is not finite.
    """
    finite = True
    for i in range(len(actions)):
        finite &= abs(actions[i]) < math.inf
    if not finite:
        return False
    blocks, members, done = target[1], threads.members_of(board), 0
    memory = target[2], target[3], target[4], target[5], target[6], target[7], target[8]
    given = actions.ctypes.data, observations.ctypes.data, report.ctypes.data
    thread = threads.begin(member, board, calls)
    for turn in range(members):
        owner = (member + turn) % members
        low, high = blocks * owner // members, blocks * (owner + 1) // members
        for taken in range(high - low):
            passed = _PART * threads.claim(board, owner, taken)
            if passed >= high - low:
                break
            # To and fro, so that a step starts on the blocks that the last one left in the cache.
            first, way = (low + passed, 1) if period % 2 else (high - 1 - passed, -1)
            count = min(_PART, high - low - passed)
            call(target[0], (*memory, *given, first, way, count, period, steps, slot))
            done += count
    threads.finish(member, board, calls, done, blocks, thread)
    return True


@entry_point
def narrow(actions: Array, narrowed: Array) -> None:
    """To float32, so that a recorded action replays exactly. What is finite stays finite."""
    for i in range(len(actions)):
        narrowed[i] = min(max(actions[i], -2.0), 2.0) if abs(actions[i]) < math.inf else math.nan
