"""Measures whether helper threads save time.

They do not when other programs use their cores, or when waking them takes longer than the work.
"""

TRIAL_CALLS = 50  # the helpers are judged after so many calls, and must have been useful in half of them
_MIN_SAVING = 0.25  # in a useful call, as a share of its time

_AWAKE_SECONDS = 1e-4  # for how long after a call the helpers stay awake
_WAKING_SECONDS = 2e-4  # what it costs to wake them after that

# After a failed trial the helpers are not used for a while. Each further failure makes that pause longer.
_SHORTEST_PAUSE = 0.005  # s
_LONGEST_PAUSE = 2.0  # s
_PAUSE_GROWTH = 4


class SpeedupMonitor:
    """Sets `paused_until`, the value of `time.perf_counter` before which helpers should not be used."""

    def __init__(self) -> None:
        self.paused_until = 0.0
        self._next_pause = _SHORTEST_PAUSE
        self._last_end = 0.0
        self._calls = 0
        self._useful_calls = 0

    def record_call(self, start: float, end: float, caller_parts: int, parts: int) -> None:
        """Record a call whose work had `parts` equal parts, of which the calling thread did `caller_parts`."""
        duration = end - start
        helper_parts = parts - caller_parts
        saved = duration * helper_parts / max(caller_parts, 1)
        cost = _MIN_SAVING * duration
        if start - self._last_end > _AWAKE_SECONDS:
            cost += _WAKING_SECONDS

        self._last_end = end
        self._calls += 1
        if saved > cost:
            self._useful_calls += 1
        if self._calls >= TRIAL_CALLS:
            self._end_trial(end)

    def _end_trial(self, now: float) -> None:
        if self._useful_calls < self._calls / 2:
            self.paused_until = now + self._next_pause
            self._next_pause = min(_PAUSE_GROWTH * self._next_pause, _LONGEST_PAUSE)
        else:
            self._next_pause = _SHORTEST_PAUSE
        self._calls = 0
        self._useful_calls = 0
