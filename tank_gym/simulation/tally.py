"""The running integrals behind the reward and the metrics."""

import math

from tank_gym.compiling import compiled
from tank_gym.compiling.packs import Pack, where
from tank_gym.simulation import layout as at
from tank_gym.simulation.layout import Block

TAIL_SHARE = 0.1
# A level has settled within this share of its step, or of its tank's height if that is more.
_BAND_OF_STEP = 0.05
_BAND_OF_HEIGHT = 0.005


@compiled
def tally_errors(b: Block, step: Pack) -> None:
    """Add the last Runge-Kutta step to the error integrals, and move the clock and the set-points."""
    work, goals = b.scratch, b.goals
    clock = b.lanes[at.CLOCK] + step
    tail = min(max(clock - b.lanes[at.TAIL_FROM], 0.0), step)
    b.lanes[at.CLOCK] = clock
    b.lanes[at.TAIL_TIME] += tail
    for j in range(b.goal_count):
        i = b.parts[at.CONTROLLED, j]
        first = work[at.BEFORE, i] - goals[at.SETPOINT, j]
        goals[at.SETPOINT, j] += step * goals[at.SLOPE, j]
        last = b.tanks[at.LEVEL, i] - goals[at.SETPOINT, j]
        bow = step * (work[at.FIRST_NET, i] - work[at.NET, i]) * b.tanks[at.PER_AREA, i]
        middle = 0.5 * (first + last) + 0.125 * bow

        # Simpson's rule, or two triangles where the error changes sign.
        simpson = (abs(first) + 4 * abs(middle) + abs(last)) * (1 / 6)
        triangles = (first * first + last * last) / (2 * (abs(first) + abs(last)))
        mean = where(first * last < 0.0, triangles, simpson)
        goals[at.IAE, j] += step * mean
        goals[at.ISE, j] += step * (first * first + 4 * middle * middle + last * last) * (1 / 6)
        goals[at.ITAE, j] += step * ((clock - 0.5 * step) * mean + (abs(last) - abs(first)) * step * (1 / 12))
        goals[at.TAIL_ERROR, j] += tail * mean

        moved = step > 0.0
        goals[at.OVERSHOOT, j] = max(goals[at.OVERSHOOT, j], where(moved, goals[at.DIRECTION, j] * last, 0.0))
        goals[at.UNSETTLED_AT, j] = where(moved & (abs(last) > goals[at.BAND, j]), clock, goals[at.UNSETTLED_AT, j])


@compiled
def note_setpoint_change(b: Block, lane: int, j: int, size: float) -> None:
    goals, now = b.goals, b.lanes[at.CLOCK, lane]
    if goals[at.CHANGES, j, lane]:
        goals[at.SETTLING, j, lane] += goals[at.UNSETTLED_AT, j, lane] - goals[at.CHANGED_AT, j, lane]
    goals[at.CHANGES, j, lane] += 1
    goals[at.CHANGED_AT, j, lane] = goals[at.UNSETTLED_AT, j, lane] = now
    i = b.parts[at.CONTROLLED, j]
    # A level that is not yet at its old set-point may have to go the other way.
    way = goals[at.SETPOINT, j, lane] + size - b.tanks[at.LEVEL, i, lane]
    goals[at.DIRECTION, j, lane] = math.copysign(1.0, way)
    goals[at.BAND, j, lane] = max(_BAND_OF_STEP * abs(size), _BAND_OF_HEIGHT * b.tanks[at.HEIGHT, i, lane])
