"""A scenario's hidden dynamics: pump curves and delays, and sensor lags."""

import numpy as np

from tank_gym.compiling import compiled, seldom
from tank_gym.compiling.packs import Pack, where
from tank_gym.simulation import layout as at
from tank_gym.simulation.layout import Block


@seldom
def queue_commands(b: Block, period: int) -> None:
    """Bend the new commands and put them in line, and find the two that reach each pump in this period."""
    slots = b.hidden_fields - at.COMMANDS
    for p in range(b.pump_count):
        command, full = b.pumps[at.COMMAND, p], max(abs(b.limits[at.LOWEST, p]), abs(b.limits[at.HIGHEST, p]))
        b.hidden[at.COMMANDS + period % slots, p] = command * (1 - b.hidden[at.CURVE, p] * (1 - abs(command) / full))
        oldest = np.ceil(b.hidden[at.WAIT, p])
        newer = older = b.hidden[at.COMMANDS + period % slots, p]
        for age in range(1, slots):
            queued = b.hidden[at.COMMANDS + (period - age) % slots, p]
            older, newer = where(oldest >= age, queued, older), where(oldest > age, queued, newer)
        b.hidden[at.OLDER, p], b.hidden[at.NEWER, p] = older, newer
        b.hidden[at.SWITCH, p] = b.hidden[at.WAIT, p] - oldest + 1


@compiled
def arriving_command(b: Block, p: int, inner: int) -> Pack:
    """The mean command that reaches a pump during an inner step."""
    older = min(max(b.hidden[at.SWITCH, p] * b.settings[at.INNER_STEPS] - inner, 0.0), 1.0)
    return b.hidden[at.NEWER, p] + older * (b.hidden[at.OLDER, p] - b.hidden[at.NEWER, p])


@compiled
def lag_sensors(b: Block) -> None:
    """Follow the levels over an inner step, exactly where they rise steadily."""
    for s in range(len(b.sensors)):
        i = b.parts[at.MEASURED, s]
        level, last = b.tanks[at.LEVEL, i], b.hidden[at.LAST_LEVEL, i]
        behind = (last - b.hidden[at.SENSED, i]) * (1 - b.hidden[at.SENSOR_RESPONSE, i])
        b.hidden[at.SENSED, i] = level - behind - (level - last) * b.hidden[at.SENSOR_TRAIL, i]
        b.hidden[at.LAST_LEVEL, i] = level
