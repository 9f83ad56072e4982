"""Whether helpers save time. They do not when other work wants their cores, or when waking them outlasts the work."""

TRIAL = 50  # calls, half of which must have paid
_LEAST_GAIN = 0.25  # of a call's time
_AWAKE_FOR, _WAKING = 1e-4, 2e-4  # seconds after a call for which helpers linger, and what it then costs to wake them
_SHORTEST_REST, _LONGEST_REST, _BACKING_OFF = 0.005, 2.0, 4  # seconds without helpers, after failed trials


class SpeedupMonitor:
    def __init__(self) -> None:
        self.rest_until = self._last_end = 0.0
        self._rest, self._calls, self._paid = _SHORTEST_REST, 0, 0

    def note(self, start: float, end: float, own_parts: int, parts: int) -> None:
        """A shared call, of whose parts the caller did its own."""
        saved = (end - start) * (parts - own_parts) / max(own_parts, 1)
        cost = _LEAST_GAIN * (end - start) + _WAKING * (start - self._last_end > _AWAKE_FOR)
        self._calls, self._paid, self._last_end = self._calls + 1, self._paid + (saved > cost), end
        if self._calls < TRIAL:
            return
        if 2 * self._paid < self._calls:
            self.rest_until, self._rest = end + self._rest, min(_BACKING_OFF * self._rest, _LONGEST_REST)
        else:
            self._rest = _SHORTEST_REST
        self._calls = self._paid = 0
