"""A scenario's hidden dynamics: pump curves and delays, and sensor lags."""

from typing import NamedTuple

import numpy as np

from tank_gym.compiling.tracing import Pack, Variable, counting
from tank_gym.plant.links import curved_setting
from tank_gym.simulation.layout import Block, slot_before


class Queued(NamedTuple):
    """In one period a pump follows the older command up to the share `switch`, and then the newer."""

    older: Pack
    newer: Pack
    switch: Pack

    def arriving(self, block: Block, inner: Pack) -> Pack:
        """The mean command during an inner step."""
        return self.newer + np.clip(self.switch * block.constants.inner_steps - inner, 0.0, 1.0) * (
            self.older - self.newer
        )


def queue_commands(block: Block, period: Pack) -> list[Queued]:
    """Bend the new commands and put them in line, and find the two that reach each pump in this period."""
    constants, ring, reaching = block.constants, block.arrays.commands, []
    slots = constants.command_slots
    head = period % slots
    for p, command in enumerate(block.command):
        ring[head].command[p] = bent = curved_setting(command, block.curve[p], constants.full[p])
        oldest, older, newer = np.ceil(block.wait[p]), Variable(bent), Variable(bent)
        for age in counting(slots, start=1):
            queued = ring[slot_before(head, age, slots)].command[p]
            older.value = np.where(oldest >= age, queued, older.value)
            newer.value = np.where(oldest > age, queued, newer.value)
        reaching.append(Queued(older.value, newer.value, block.wait[p] - oldest + 1))
    return reaching


def lag_sensors(block: Block) -> None:
    """Follow the levels over an inner step, exactly where they rise steadily."""
    for s, sensor in enumerate(block.structure.sensors):
        level, last = block.level[sensor.tank], block.last_level[s]
        behind = (last - block.sensed[s]) * (1 - block.sensor_response[s])
        block.sensed[s] = level - behind - (level - last) * block.sensor_trail[s]
        block.last_level[s] = level
