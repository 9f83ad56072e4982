"""Threads that share the parts of one compiled call.

A step takes about 100 µs, and waking a thread takes half of that. So a helper stays awake for a moment after each
call. Each member has its own range of parts, which stays in its cache, and then takes what is left of the others'.
The caller never waits for a helper that has not begun, so a busy machine or a fork costs little.
"""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling.jit import compiled
from tank_gym.compiling.machine import acquire_gil, atomic_add, atomic_load, release_gil, yield_core
from tank_gym.compiling.speedup import SpeedupMonitor

# A call's board. Counters lie a pair of cache lines apart.
_GAP = 16
_MEMBERS, _CALL, _CALLERS, _DONE, _CURSORS = 0, 1, 2, _GAP, 2 * _GAP
_LINGERING = 300  # looks for the next call, of a fraction of a µs each, before a helper sleeps
_IDLE = 0.2  # seconds of sleep after which it ends

ALONE = np.zeros(0, np.int64)  # the board of a call without helpers
_SPEEDUP = SpeedupMonitor()  # one for the process, since it is the machine that may be busy


class ThreadTeam:
    """Its helpers start when they are needed, and end when they are idle or dismissed.

    One that `is_adaptive` does without them while they do not pay.
    """

    def __init__(self, members: int = 1, is_adaptive: bool = False) -> None:
        self.members, self.is_adaptive, self._calls = members, is_adaptive, np.zeros(_GAP, np.int64)
        self._helpers: dict[int, tuple[threading.Thread, queue.SimpleQueue[Any]]] = {}

    def __reduce__(self) -> tuple[type, tuple[int, bool]]:
        return ThreadTeam, (self.members, self.is_adaptive)

    def run(self, function: Callable[..., Any], *shared: Any) -> Any:
        """Each member calls `function(*shared, member, board, calls)`. Returns the caller's result."""
        start = time.perf_counter()
        if self.members == 1 or (self.is_adaptive and start < _SPEEDUP.rest_until):
            return function(*shared, 0, ALONE, ALONE)
        board = np.zeros(_CURSORS + _GAP * self.members, np.int64)
        board[_MEMBERS], board[_CALL] = self.members, self._calls[0] + 1
        for member in range(1, self.members):
            if member not in self._helpers or not self._helpers[member][0].is_alive():
                mailbox = queue.SimpleQueue[Any]()
                helper = threading.Thread(target=_help, args=(mailbox,), name="tank-gym helper", daemon=True)
                helper.start()
                self._helpers[member] = helper, mailbox
            self._helpers[member][1].put((function, *shared, member, board, self._calls))
        result = function(*shared, 0, board, self._calls)
        _SPEEDUP.note(start, time.perf_counter(), board.item(_CALLERS), board.item(_DONE))
        return result

    def stop_helpers(self) -> None:
        while self._helpers:
            helper, mailbox = self._helpers.popitem()[1]
            mailbox.put(None)
            helper.join()


def _help(mailbox: "queue.SimpleQueue[Any]") -> None:
    try:
        while call := mailbox.get(timeout=_IDLE):
            call[0](*call[1:])
    except queue.Empty:
        return


def side_by_side(work: Callable[[slice], object], rows: int, threads: int) -> None:
    """For work that takes milliseconds and releases the interpreter's lock: call it on a share of the rows each."""
    if threads == 1:
        work(slice(rows))
        return
    first, *others = (slice(rows * part // threads, rows * (part + 1) // threads) for part in range(threads))
    with ThreadPoolExecutor(len(others)) as pool:
        results = pool.map(work, others)
        work(first)
        list(results)


@compiled
def members_of(board: Array) -> int:
    return board[_MEMBERS] if len(board) else 1


@compiled
def begin(member: int, board: Array, calls: Array) -> int:
    """Returns what `finish` needs. A call without helpers keeps the interpreter's lock, which is cheaper."""
    if not len(board):
        return 0
    thread = release_gil()
    if member == 0:  # only now, so that a lingering helper finds the lock free
        atomic_add(calls, 0, 1)
    return thread


@compiled
def claim(board: Array, owner: int, taken: int) -> int:
    """The next part in the range of `owner`, of which this member has `taken` so many."""
    return atomic_add(board, _CURSORS + _GAP * owner, 1) if len(board) else taken


@compiled
def finish(member: int, board: Array, calls: Array, done: int, parts: int, thread: int) -> None:
    if not len(board):
        return
    atomic_add(board, _DONE, done)
    if member == 0:
        board[_CALLERS] = done
        while atomic_load(board, _DONE) < parts:
            yield_core()
    else:
        for _ in range(_LINGERING):
            if atomic_load(calls, 0) > board[_CALL]:
                break
            yield_core()
    acquire_gil(thread)
