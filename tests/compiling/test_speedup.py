import pytest

from tank_gym.compiling.speedup import TRIAL_CALLS, SpeedupMonitor


@pytest.mark.parametrize(
    ("call", "gap", "caller_parts", "pauses"),
    [
        (1e-4, 1e-5, 50, False),
        (1e-4, 1e-5, 95, True),  # the helpers had no core
        (1e-4, 1e-3, 50, True),  # a slow policy let them fall asleep
        (1e-3, 1e-2, 50, False),  # and yet the step is worth waking them for
    ],
)
def test_helpers_pause_when_they_save_less_than_they_cost(call, gap, caller_parts, pauses):
    monitor, lengths = SpeedupMonitor(), []
    for number in range(1, 2 * TRIAL_CALLS + 1):
        end = number * (call + gap)
        monitor.record_call(end - call, end, caller_parts, 100)
        lengths.append(max(monitor.paused_until - end, 0))
    assert not any(lengths[: TRIAL_CALLS - 1])
    assert 0 < lengths[TRIAL_CALLS - 1] < lengths[-1] if pauses else not any(lengths)
