"""Calling the kernel from Python, on one thread or on a team. Numba compiles the loop that hands out the blocks."""

import math
from collections.abc import Sequence

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling import entry_point, threads
from tank_gym.compiling.intrinsics import call_address
from tank_gym.compiling.tracing import machine_code
from tank_gym.simulation import kernel
from tank_gym.simulation.layout import State
from tank_gym.simulation.structure import Structure

_BLOCKS_PER_PART = 4  # a thread takes so many at once
_ACTION_BOUND = 2.0  # any bound beyond ±1 would do, since actions saturate there

# The arguments of `kernel.play`.
_BATCH_ARRAYS = 1 + len(State._fields)  # the constants and the state
_CALL_ARRAYS = 3  # the actions, the observations and the report
_INTEGERS = 6
assert _BATCH_ARRAYS == 7, "`run` lists their addresses one by one, since Numba must know the length of a tuple"


def make_call_table(structure: Structure, constants: Array, state: Sequence[Array]) -> Array:
    """One array with the address of a batch's kernel, its number of blocks, and the addresses of its arrays.

    Passing one array to Numba is faster than passing many. It is valid only in this process, while those arrays exist.
    """
    code = machine_code(kernel.play, _BATCH_ARRAYS + _CALL_ARRAYS, _INTEGERS, structure)
    blocks = len(state[0])
    addresses = [array.ctypes.data for array in (constants, *state)]
    return np.array([code, blocks, *addresses], np.int64)


@entry_point
def run(
    call_table: Array,
    period: int,
    steps: int,
    actions: Array,
    observations: Array,
    report: Array,
    slot: int,
    member: int,
    counters: Array,
    calls_begun: Array,
) -> bool:
    """Play some periods in all blocks.

    Parameters
    ----------
    call_table : ndarray
        From `make_call_table`.
    period : int
        The number of steps that the batch has played so far.
    steps : int
        The number of steps to play. With 0, only the present state is reported.
    actions : ndarray
        `[step, lane, pump]`, flattened.
    observations, report, slot : ndarray, ndarray, int
        Each step fills `report[slot + step, row, lane]`. The last also fills `observations[slot, entry, lane]`.
    member, counters, calls_begun : int, ndarray, ndarray
        From `ThreadTeam.run`.

    Returns
    -------
    bool
        False if an action is not finite. Nothing has changed then.
    """
    all_finite = True
    for i in range(len(actions)):
        all_finite &= abs(actions[i]) < math.inf
    if not all_finite:
        return False

    code = call_table[0]
    blocks = call_table[1]
    at = call_table[2:]
    batch_addresses = (at[0], at[1], at[2], at[3], at[4], at[5], at[6])
    call_addresses = (actions.ctypes.data, observations.ctypes.data, report.ctypes.data)

    members = threads.member_count(counters)
    blocks_done = 0
    thread_state = threads.begin_work(member, counters, calls_begun)
    for turn in range(members):
        # First this member's own range of blocks, and then what is left of the others'.
        owner = (member + turn) % members
        start = blocks * owner // members
        stop = blocks * (owner + 1) // members
        for claimed_before in range(stop - start):
            offset = _BLOCKS_PER_PART * threads.claim_part(counters, owner, claimed_before)
            if offset >= stop - start:
                break
            # The direction alternates, so that a step starts with the blocks that the last step left in the cache.
            if period % 2:
                first = start + offset
                direction = 1
            else:
                first = stop - 1 - offset
                direction = -1
            count = min(_BLOCKS_PER_PART, stop - start - offset)
            call_address(code, (*batch_addresses, *call_addresses, first, direction, count, period, steps, slot))
            blocks_done += count
    threads.finish_work(member, counters, calls_begun, blocks_done, blocks, thread_state)
    return True


@entry_point
def convert_actions(actions: Array, converted: Array) -> None:
    """Convert actions to float32, in which they are recorded, so that a replay is exact.

    A large number is clipped, so that it does not become infinite. One that is not finite becomes NaN.
    """
    for i in range(len(actions)):
        if abs(actions[i]) < math.inf:
            converted[i] = min(max(actions[i], -_ACTION_BOUND), _ACTION_BOUND)
        else:
            converted[i] = math.nan
