"""How a batch lies in memory.

Lanes come in blocks, which the kernel moves together. A block is one record, whose fields end in an axis of lanes.
A field exists only where the structure needs it, since the bytes that a step touches limit a large batch.

Whatever accumulates (levels, time, integrals) is float64. The flows within one step are float32, which doubles
the speed and costs about 1e-6 cm.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling.tracing import LINE, Address, Memory, Pack, Records
from tank_gym.scenario import events
from tank_gym.simulation.structure import Structure

# The rows of a step's report. The levels, the set-points and the pumps follow.
REPORT_TIME, REPORT_REWARD, REPORT_COST, REPORT_LEVELS = range(4)

# Observations are clipped to these bounds.
LEVEL_BOUND = 2.0
RATE_BOUND = 10.0

# Two times closer than this are the same time (s).
INSTANT = 1e-7

# The field that each kind of disturbance changes.
DISTURBED_FIELDS = {
    events.PUMP_LOSS: "kept",
    events.PUMP_FLOW_LOSS: "lost",
    events.OUTLET: "size",
    events.INFLOW: "extra_inflow",
    events.RANDOM_INFLOW: "extra_inflow",
    events.SENSOR_BIAS: "bias",
    events.POUR: "level",
}


class State(NamedTuple):
    """What differs between lanes, as arrays `[block, item]`; or the dtypes of their items."""

    busy: Any  # one record, with what every step touches
    idle: Any  # one record, with the rest
    changes: Any  # a record for each change of the set-points
    disturbances: Any  # likewise
    pipes: Any  # a ring, by inner step, of the mean flow into each delayed link
    commands: Any  # a ring, by period, of the commands on their way to each pump


@functools.cache
def dtypes(structure: Structure) -> State:
    tank, link, pump, sensor, goal = map(
        len, (structure.tanks, structure.links, structure.pumps, structure.sensors, structure.controlled)
    )

    def fields(dtype: type, names: str, *shape: int, needed: object = True) -> list[tuple[str, type, tuple[int, ...]]]:
        return [(name, dtype, (*shape, structure.width)) for name in names.split() if needed]

    disturbed = {DISTURBED_FIELDS[kind] for kind in structure.disturbances}
    has_flawed_pump = not all(each.is_ideal for each in structure.pumps)
    busy = [
        *fields(np.float64, "clock next_event tail_from travel energy effort spilled"),
        *fields(np.float64, "violation", needed=structure.limits),
        *fields(np.uint64, "steps key"),  # the key is the episode's seed, scattered
        *fields(np.float64, "command", pump),
        # A command passes the rate limit and then the lag, which closes `response` of its gap in an inner step.
        *fields(np.float64, "rate_limit ramped lag response lagged dead_zone stall", pump, needed=has_flawed_pump),
        *fields(np.float32, "gain", pump),
        *fields(np.float32, "kept", pump, needed="kept" in disturbed),  # the share of its flow, under a fault
        *fields(np.float32, "lost", pump, needed="lost" in disturbed),  # a flow
        *fields(np.float64, "level", tank),
        *fields(np.float32, "per_area rim", tank),
        *fields(np.float32, "outlets", tank),  # the sizes of the links that drain it, over its area
        *fields(np.float32, "extra_inflow", tank, needed="extra_inflow" in disturbed),
        *fields(np.float32, "bias", tank, needed="bias" in disturbed),
        *fields(np.float32, "size", link),
        *fields(np.float32, "delay", len(structure.pipes)),  # in inner steps
        *fields(np.float64, "setpoint iae ise itae unsettled_at", goal),
        *fields(np.float64, "slope", goal, needed=structure.has_ramps),
        *fields(np.float32, "band direction overshoot", goal),  # it settles within its band, and overshoots one way
        # A sensed level closes `sensor_response` of its gap in an inner step, and trails a steady rise by
        # `sensor_trail` of one step's. A pump's wait is in periods.
        *fields(np.float64, "sensed last_level sensor_response sensor_trail", sensor, needed=structure.has_hidden),
        *fields(np.float64, "curve wait", pump, needed=structure.has_hidden),
        *fields(np.float32, "noise_factor", needed=structure.has_hidden),
    ]
    idle = [
        *fields(np.float64, "refreshed saturated tail_time"),  # the tail is the end of a set-point's time
        *fields(np.float64, "tail_error first_setpoint changed_at change_count settling", goal),
        *fields(np.float64, "height", tank),
        *fields(np.float32, "base_size", link),
    ]
    return State(
        np.dtype(busy, align=True),
        np.dtype(idle, align=True),
        np.dtype(fields(np.float64, "start ramp waves") + fields(np.float64, "size", goal)),
        np.dtype(fields(np.float64, "start end kind target ramp size period")),
        np.dtype(fields(np.float32, "flow", len(structure.pipes))),
        np.dtype(fields(np.float64, "command", pump)),
    )


def item_counts(constants: Any) -> State:
    """For each block."""
    return State(
        1, 1, constants["changes"], constants["disturbances"], constants["pipe_slots"], constants["command_slots"]
    )


def slot_before(head: Pack, age: Pack, slots: Pack) -> Pack:
    """In a ring whose newest slot is `head`."""
    return np.where(age <= head, head - age, head - age + slots)


def aligned(blocks: int, size: int) -> Array:
    """`[block, byte]`, starting on a cache line, as vector registers prefer."""
    room = np.zeros(blocks * size + LINE, np.uint8)
    return room[-room.ctypes.data % LINE :][: blocks * size].reshape(blocks, size)


class Block(Records):
    """One block while the kernel is traced. Its `busy` and `idle` fields are attributes."""

    structure: Structure
    addresses: Sequence[Address]
    constants: Records
    arrays: State

    def __init__(self, structure: Structure, addresses: Sequence[Address]) -> None:
        """From the addresses of the constants, and of the block's first item in each array."""
        arrays = State(*(Memory(*pair, structure.width) for pair in zip(addresses[1:], dtypes(structure), strict=True)))
        super().__init__(arrays.busy[0], arrays.idle[0])
        vars(self).update(
            structure=structure,
            addresses=addresses,
            constants=Memory(addresses[0], structure.constants)[0],
            arrays=arrays,
        )

    def ahead(self, blocks: Pack) -> "Block":
        pairs = zip(self.arrays, item_counts(self.constants), strict=True)
        return Block(self.structure, [self.addresses[0], *(array.address_of(blocks * count) for array, count in pairs)])
