"""Threads that share the work of one compiled call.

The members of a team are the calling thread, which is member 0, and its helpers. The work is divided into parts.
Each member first does its own range of parts, whose data stays in its core's cache, and then takes what is left of
the other ranges. The caller never waits for a helper that has not begun, so a busy machine or a fork costs little.

A step takes about 100 µs, and waking a thread takes half of that. So a helper stays awake for a moment after each call.
"""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling.intrinsics import acquire_gil, atomic_add, atomic_load, release_gil, yield_core
from tank_gym.compiling.jit import compiled
from tank_gym.compiling.speedup import SpeedupMonitor

# The members of a call share one int64 array of counters, with these entries. Counters that different threads write
# are two cache lines apart, so that one thread's writing does not slow another.
_SPACING = 16
_MEMBERS = 0  # how many there are
_CALL_NUMBER = 1
_DONE_BY_CALLER = 2
_DONE_BY_ALL = _SPACING
_NEXT_PARTS = 2 * _SPACING  # from here on, the next free part in each member's range

NO_COUNTERS = np.zeros(0, np.int64)  # for a call without helpers

_POLLS_BEFORE_SLEEP = 300  # how often a helper checks for the next call. Each check takes a fraction of a µs
_IDLE_SECONDS = 0.2  # after so long without work, a helper ends

_SPEEDUP = SpeedupMonitor()  # one for the whole process, since a busy machine affects every team


class _Helper(NamedTuple):
    thread: threading.Thread
    jobs: "queue.SimpleQueue[Any]"


class ThreadTeam:
    """The calling thread and its helpers. Helpers start when they are needed, and end when they are idle or stopped.

    A team that `is_adaptive` works without its helpers while they save no time.
    """

    def __init__(self, members: int = 1, is_adaptive: bool = False) -> None:
        self.members = members
        self.is_adaptive = is_adaptive
        self._calls_begun = np.zeros(_SPACING, np.int64)  # only entry 0 is used, and the rest is padding
        self._helpers: dict[int, _Helper] = {}

    def __reduce__(self) -> tuple[type, tuple[int, bool]]:
        """Threads cannot be copied, so a copy starts its own."""
        return ThreadTeam, (self.members, self.is_adaptive)

    def run(self, function: Callable[..., Any], *shared: Any) -> Any:
        """Each member calls `function(*shared, member, counters, calls_begun)`. Returns the result of member 0.

        The function must be compiled, and must use `begin_work`, `claim_part` and `finish_work`.
        """
        start = time.perf_counter()
        if self.members == 1 or (self.is_adaptive and start < _SPEEDUP.paused_until):
            return function(*shared, 0, NO_COUNTERS, NO_COUNTERS)

        counters = np.zeros(_NEXT_PARTS + _SPACING * self.members, np.int64)
        counters[_MEMBERS] = self.members
        counters[_CALL_NUMBER] = self._calls_begun[0] + 1
        for member in range(1, self.members):
            helper = self._helpers.get(member)
            if helper is None or not helper.thread.is_alive():
                helper = self._start_helper(member)
            arguments = (*shared, member, counters, self._calls_begun)
            helper.jobs.put((function, arguments))
        result = function(*shared, 0, counters, self._calls_begun)
        _SPEEDUP.record_call(start, time.perf_counter(), counters.item(_DONE_BY_CALLER), counters.item(_DONE_BY_ALL))
        return result

    def _start_helper(self, member: int) -> _Helper:
        jobs = queue.SimpleQueue[Any]()
        thread = threading.Thread(target=_run_jobs, args=(jobs,), name="tank-gym helper", daemon=True)
        thread.start()
        self._helpers[member] = _Helper(thread, jobs)
        return self._helpers[member]

    def stop_helpers(self) -> None:
        """End the helper threads, and wait for them. The next `run` starts new ones."""
        while self._helpers:
            _, helper = self._helpers.popitem()
            helper.jobs.put(None)
            helper.thread.join()


def _run_jobs(jobs: "queue.SimpleQueue[Any]") -> None:
    """A helper's main loop. It ends when it gets None, or nothing for a while."""
    try:
        while job := jobs.get(timeout=_IDLE_SECONDS):
            function, arguments = job
            function(*arguments)
    except queue.Empty:
        return


def share_rows(work: Callable[[slice], object], rows: int, threads: int) -> None:
    """Divide rows evenly among new threads, each of which calls `work` with its slice.

    This is simpler than a `ThreadTeam`, and is enough for work that takes milliseconds and releases the GIL.
    """
    if threads == 1:
        work(slice(rows))
        return
    slices = [slice(rows * part // threads, rows * (part + 1) // threads) for part in range(threads)]
    with ThreadPoolExecutor(threads - 1) as pool:
        futures = [pool.submit(work, part) for part in slices[1:]]
        work(slices[0])
        for future in futures:
            future.result()  # raises any error from that thread


@compiled
def member_count(counters: Array) -> int:
    return counters[_MEMBERS] if len(counters) else 1


@compiled
def begin_work(member: int, counters: Array, calls_begun: Array) -> int:
    """Release the GIL, and return the thread state for `finish_work`. Without helpers it is faster to keep the GIL."""
    if not len(counters):
        return 0
    thread_state = release_gil()
    if member == 0:  # signal the new call only now, so that a helper that is still awake finds the GIL free
        atomic_add(calls_begun, 0, 1)
    return thread_state


@compiled
def claim_part(counters: Array, owner: int, claimed_before: int) -> int:
    """Take the next free part in the range of member `owner`, and return its number. That may be past the range's end.

    `claimed_before` is the number of parts that the calling member has already taken from this range.
    """
    if not len(counters):
        return claimed_before
    return atomic_add(counters, _NEXT_PARTS + _SPACING * owner, 1)


@compiled
def finish_work(member: int, counters: Array, calls_begun: Array, done: int, total: int, thread_state: int) -> None:
    """Report that this member has `done` so much of the `total` work, wait, and take the GIL again.

    The caller waits until all the work is done. A helper waits a moment for the next call.
    """
    if not len(counters):
        return
    atomic_add(counters, _DONE_BY_ALL, done)
    if member == 0:
        counters[_DONE_BY_CALLER] = done
        while atomic_load(counters, _DONE_BY_ALL) < total:
            yield_core()
    else:
        for _ in range(_POLLS_BEFORE_SLEEP):
            if atomic_load(calls_begun, 0) > counters[_CALL_NUMBER]:
                break
            yield_core()
    acquire_gil(thread_state)
