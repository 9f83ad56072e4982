"""A scenario's hidden dynamics, as traced code: pump curves, pump delays and sensor lags."""

from typing import NamedTuple

import numpy as np

from tank_gym.compiling.tracing import Pack, Variable, counting
from tank_gym.plant.links import curved_setting
from tank_gym.simulation.layout import Block, slot_before


class DelayedCommand(NamedTuple):
    """What reaches a pump in one period. A delay need not be a whole number of periods, so there are two commands."""

    older: Pack
    newer: Pack
    switch: Pack  # the share of the period after which the newer command takes over

    def mean_during(self, block: Block, inner_step: Pack) -> Pack:
        """The mean command during one inner step of the period."""
        older_share = np.clip(self.switch * block.constants.inner_steps - inner_step, 0.0, 1.0)
        return self.newer + older_share * (self.older - self.newer)


def delay_commands(block: Block, period: Pack) -> list[DelayedCommand]:
    """Pass the new commands through the pump curves and store them. Returns what reaches each pump in this period."""
    history = block.arrays.commands
    slots = block.constants.command_slots
    head = period % slots
    delayed = []
    for pump, command in enumerate(block.command):
        curved = curved_setting(command, block.pump_curve[pump], block.constants.full_setting[pump])
        history[head].command[pump] = curved

        # Each lane has its own delay, so go through the whole history and let each keep the two that it needs.
        older_age = np.ceil(block.pump_delay[pump])
        older = Variable(curved)
        newer = Variable(curved)
        for age in counting(slots, start=1):
            stored = history[slot_before(head, age, slots)].command[pump]
            older.value = np.where(older_age >= age, stored, older.value)
            newer.value = np.where(older_age > age, stored, newer.value)
        switch = block.pump_delay[pump] - older_age + 1
        delayed.append(DelayedCommand(older.value, newer.value, switch))
    return delayed


def lag_sensors(block: Block) -> None:
    """Advance the sensors' first-order lags by one inner step. This is exact if a level changes at a constant rate."""
    for number, sensor in enumerate(block.structure.sensors):
        level = block.level[sensor.tank]
        last_level = block.last_level[number]
        remaining_gap = (last_level - block.lagged_level[number]) * (1 - block.sensor_response[number])
        new_gap = (level - last_level) * block.sensor_ramp_error[number]
        block.lagged_level[number] = level - remaining_gap - new_gap
        block.last_level[number] = level
