"""How a batch lies in memory.

Lanes come in blocks of `WIDTH`, which the kernel moves together. Within a block an array is indexed
`[field, part]` for a pack of all lanes, and `[field, part, lane]` for one.

Whatever accumulates (levels, time, integrals) is float64. The flows within one step are float32, which doubles
the speed and costs about 1e-6 cm.
"""

import math
from typing import NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling.packs import Rows


def zeros(dtype: type, *shape: int) -> Array:
    """Zeros that start on a cache line, as vector loads prefer."""
    room: Array = np.zeros(math.prod(shape) + 16, dtype)
    first = -room.ctypes.data % 64 // room.itemsize
    return room[first : first + math.prod(shape)].reshape(shape)


class State(NamedTuple):
    """What differs between lanes. Each array has a leading axis of blocks, which `Block` drops."""

    tanks: Array
    vessels: Array  # float32
    links: Array  # float32
    pumps: Array
    drives: Array  # float32
    goals: Array  # one for each controlled tank
    lanes: Array  # [field, lane]
    counters: Array  # [field, lane], whole numbers
    pipes: Array  # float32 [pipe, slot, lane]: a ring of the mean flow into each delayed link, by inner step
    hidden: Array  # empty unless the scenario hides dynamics
    events: Array  # [lane, event, column]


class Rig(NamedTuple):
    """What all lanes share."""

    wiring: Array  # [link, field]
    parts: Array  # [field, number]
    limits: Array  # [field, part]
    sensors: Array  # [sensor, field], followed by (cumulative weight, mean, std) for each noise component
    settings: Array
    scratch: Array  # float32 [field, part, lane], reused by every block


class Block(NamedTuple):
    """One block of a `State`, beside the `Rig`."""

    n: int  # lanes in use
    tank_count: int
    goal_count: int
    pump_count: int
    feed_count: int  # feeds come first among the links
    slots: int
    hidden_fields: int
    tanks: Rows
    vessels: Rows
    links: Rows
    pumps: Rows
    drives: Rows
    goals: Rows
    lanes: Rows
    counters: Rows
    pipes: Rows
    hidden: Rows
    scratch: Rows
    events: Array
    wiring: Array
    parts: Array
    limits: Array
    sensors: Array
    settings: Array


# tanks
TANK_FIELDS = 2
LEVEL, HEIGHT = range(TANK_FIELDS)

# vessels, one for each tank. OUTLETS is the sum of the sizes of the links that drain it, over its area.
# A controlled level has settled within its BAND, and overshoots in its DIRECTION.
VESSEL_FIELDS = 8
PER_AREA, RIM, EXTRA_INFLOW, BIAS, OUTLETS, OVERSHOOT, DIRECTION, BAND = range(VESSEL_FIELDS)

# links. DELAY counts inner steps.
LINK_FIELDS = 3
SIZE, BASE_SIZE, DELAY = range(LINK_FIELDS)

# pumps. A command passes the rate limit (RAMPED), then the lag (LAGGED), which closes
# RESPONSE of its gap in an inner step.
PUMP_FIELDS = 8
COMMAND, DEAD_ZONE, STALL, RAMPED, LAGGED, LAG, RESPONSE, RATE_LIMIT = range(PUMP_FIELDS)

# drives, one for each pump: its gain, and the share of its flow KEPT and the flow LOST under a fault.
DRIVE_FIELDS = 3
GAIN, KEPT, LOST = range(DRIVE_FIELDS)

# goals
GOAL_FIELDS = 11
SETPOINT, SLOPE, IAE, ISE, ITAE, TAIL_ERROR, UNSETTLED_AT = range(7)
CHANGED_AT, SETTLING, CHANGES, FIRST_SETPOINT = range(7, GOAL_FIELDS)

# lanes. The tail is the last tenth of the time for which a set-point stands.
LANE_FIELDS = 12
CLOCK, NEXT_EVENT, REFRESHED, TAIL_FROM, TAIL_TIME = range(5)
SCORED, TRAVEL, ENERGY, SATURATED, SPILLED, EFFORT, VIOLATION = range(5, LANE_FIELDS)

# hidden. By pump: its CURVE, and its WAIT in periods. In a period it follows the OLDER command up to the share SWITCH,
# and then the NEWER. By tank: its SENSED level, which closes SENSOR_RESPONSE of its gap in an inner step and trails a
# steady rise by SENSOR_TRAIL of one step's; and the LAST_LEVEL. NOISE_FACTOR has one entry. A ring of commands ends it.
CURVE, WAIT, SWITCH, OLDER, NEWER, SENSED, SENSOR_RESPONSE, SENSOR_TRAIL, LAST_LEVEL, NOISE_FACTOR, COMMANDS = range(11)

# counters
SEED, STEPS = range(2)

# wiring. PIPE is -1 for a link without delay. Its delays lie between NEWEST and OLDEST inner steps.
KIND, SOURCE, TARGET, PIPE, NEWEST, OLDEST = range(6)

# parts: the tanks from the top down, each tank's overflow link or -1, each goal's tank, each sensor's tank,
# and whether each pump is free of dead zone, stall, lag and rate limit.
FALLING, OVERFLOW_LINK, CONTROLLED, MEASURED, IDEAL = range(5)

# limits: by pump, then by tank
LOWEST, HIGHEST, LOWEST_LEVEL, HIGHEST_LEVEL = range(4)

# sensors
SENSOR_GAIN, SENSOR_OFFSET, CURVATURE, SENSOR_LOW, SENSOR_HIGH, RESOLUTION, FULL_SCALE, NOISE = range(8)

# settings. INDEX is the goal field that the reward follows.
DT, INNER_STEPS, DURATION, INDEX, REWARD_SCALE, EFFORT_WEIGHT, RATE_SCALE, FEEDS = range(8)
HAS_LIMITS, VIOLATION_PRICE, PREVIEW_POINTS, PREVIEW_SPACING = range(8, 12)

# scratch: fields by tank (with a last row for the basin), link, pump and sensor; and SPARE, for any use.
SCRATCH_FIELDS = 16
STAGE, ROOT, NET, SUPPLY, ARRIVING, GAINED, BEFORE, FIRST_NET, RISE = range(9)
MOVED, SENT, DELIVERY, QUANTILE, PICK, NORMAL, SPARE = range(9, SCRATCH_FIELDS)

# The rows of a step's report. The levels, the set-points and the pumps follow.
REPORT_TIME, REPORT_REWARD, REPORT_COST, REPORT_LEVELS = range(4)

# Observations are clipped to these bounds.
LEVEL_BOUND = 2.0
RATE_BOUND = 10.0

# Two times closer than this are the same time (s).
INSTANT = 1e-7
