"""How a batch lies in memory.

Lanes come in blocks that fit the processor's cache, and the lane is the last axis, so every inner loop of the
kernel runs in vector registers. Within a block an array is indexed `[field, part, lane]`.
"""

from typing import NamedTuple

from tank_gym.arrays import Array

BLOCK_LANES = 128


class State(NamedTuple):
    """What differs between lanes. Each array has a leading axis of blocks, which `Block` drops."""

    tanks: Array
    links: Array
    pumps: Array
    goals: Array  # one for each controlled tank
    lanes: Array  # [field, lane]
    counters: Array  # [field, lane], whole numbers
    pipes: Array  # [pipe, slot, lane]: a ring of the mean flow into each delayed link, by inner step
    events: Array  # [lane, event, column]


class Rig(NamedTuple):
    """What all lanes share."""

    wiring: Array  # [link, field]
    parts: Array  # [field, number]
    limits: Array  # [field, pump]
    sensors: Array  # [sensor, field], followed by (cumulative weight, mean, std) for each noise component
    settings: Array
    scratch: Array  # [field, part, lane], reused by every block


class Block(NamedTuple):
    """One block of a `State`, beside the `Rig`."""

    n: int  # lanes in use
    tanks: Array
    links: Array
    pumps: Array
    goals: Array
    lanes: Array
    counters: Array
    pipes: Array
    events: Array
    wiring: Array
    parts: Array
    limits: Array
    sensors: Array
    settings: Array
    scratch: Array


# tanks. OUTLETS is the sum of the sizes of the links that drain a tank, over its area.
TANK_FIELDS = 6
LEVEL, PER_AREA, HEIGHT, EXTRA_INFLOW, BIAS, OUTLETS = range(TANK_FIELDS)

# links. DIRECT is the share of a link's flow that arrives within the same inner step.
LINK_FIELDS = 4
SIZE, DIRECT, BASE_SIZE, DELAY = range(LINK_FIELDS)

# pumps. A command passes the rate limit (RAMPED), then the lag (LAGGED).
PUMP_FIELDS = 10
COMMAND, GAIN, DEAD_ZONE, STALL, KEPT, LOST, RAMPED, LAGGED, LAG, RATE_LIMIT = range(PUMP_FIELDS)

# goals
GOAL_FIELDS = 14
SETPOINT, SLOPE, IAE, ISE, ITAE, TAIL_ERROR, OVERSHOOT = range(7)
DIRECTION, BAND, UNSETTLED_AT, CHANGED_AT, SETTLING, CHANGES, FIRST_SETPOINT = range(7, GOAL_FIELDS)

# lanes. The tail is the last tenth of the time for which a set-point stands.
LANE_FIELDS = 10
CLOCK, NEXT_EVENT, REFRESHED, TAIL_FROM, TAIL_TIME = range(5)
SCORED, TRAVEL, ENERGY, SATURATED, SPILLED = range(5, LANE_FIELDS)

# counters
SEED, STEPS = range(2)

# wiring. PIPE is -1 for a link without delay.
KIND, SOURCE, TARGET, PIPE = range(4)

# parts: the tanks from the top down, each tank's overflow link or -1, each goal's tank, each sensor's tank,
# and whether each pump has a lag or a rate limit.
FALLING, OVERFLOW_LINK, CONTROLLED, MEASURED, SLUGGISH = range(5)

# limits
LOWEST, HIGHEST = range(2)

# sensors
SENSOR_GAIN, SENSOR_OFFSET, SENSOR_LOW, SENSOR_HIGH, RESOLUTION, FULL_SCALE, NOISE = range(7)

# settings. INDEX is the goal field that the reward follows.
DT, INNER_STEPS, DURATION, INDEX, REWARD_SCALE, EFFORT_WEIGHT, RATE_SCALE = range(7)

# scratch: fields by tank (with a last row for the basin), by link, by pump, and by lane alone (part 0).
SCRATCH_FIELDS = 20
STAGE, ROOT, NET, SUPPLY, ARRIVING, GAINED, BEFORE, FIRST_NET = range(8)
MOVED, SENT = range(8, 10)
DELIVERY = 10
STEP, UNTIL, URGENCY, FLOW, EFFORT, SPILLED_BEFORE, SPARE, SECOND_SPARE, THIRD_SPARE = range(11, SCRATCH_FIELDS)

# The rows of a step's report. The levels, the set-points and the pumps follow.
REPORT_TIME, REPORT_REWARD, REPORT_COST, REPORT_LEVELS = range(4)

# Observations are clipped to these bounds.
LEVEL_BOUND = 2.0
RATE_BOUND = 10.0

# Two times closer than this are the same time (s).
INSTANT = 1e-7
