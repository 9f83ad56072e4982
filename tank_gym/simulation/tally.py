"""The running integrals behind the reward and the metrics."""

import math

from tank_gym.compiling import compiled, seldom
from tank_gym.compiling.packs import Pack, anywhere, single, where
from tank_gym.simulation import layout as at
from tank_gym.simulation.layout import Block

TAIL_SHARE = 0.1
# A level has settled within this share of its step, or of its tank's height if that is more.
_BAND_OF_STEP = 0.05
_BAND_OF_HEIGHT = 0.005


@compiled
def tally_errors(b: Block, step: Pack) -> None:
    """Add the last Runge-Kutta step to the error integrals, and move the clock and the set-points."""
    work, goals, vessels = b.scratch, b.goals, b.vessels
    clock = b.lanes[at.CLOCK] + step
    tail = min(max(clock - b.lanes[at.TAIL_FROM], 0.0), step)
    span, halfway, moved = single(step), single(clock - 0.5 * step), step > 0.0
    b.lanes[at.CLOCK] = clock
    is_in_tail = anywhere(tail > 0.0)
    if is_in_tail:
        b.lanes[at.TAIL_TIME] += tail
    for j in range(b.goal_count):
        i, climb = b.parts[at.CONTROLLED, j], step * goals[at.SLOPE, j]
        goals[at.SETPOINT, j] += climb
        last = single(b.tanks[at.LEVEL, i] - goals[at.SETPOINT, j])
        first = last - (single(b.tanks[at.LEVEL, i]) - work[at.BEFORE, i]) + single(climb)
        bow = span * (work[at.FIRST_NET, i] - work[at.NET, i]) * b.vessels[at.PER_AREA, i]
        middle = 0.5 * (first + last) + 0.125 * bow

        # Simpson's rule, or two triangles where the error changes sign.
        squares = first * first + last * last
        simpson = (abs(first) + 4 * abs(middle) + abs(last)) * (1 / 6)
        mean, crosses = simpson, first * last < 0.0
        if anywhere(crosses):
            mean = where(crosses, squares / (2 * (abs(first) + abs(last))), simpson)
        goals[at.IAE, j] += step * float(mean)
        goals[at.ISE, j] += float(span * (squares + 4 * middle * middle) * (1 / 6))
        goals[at.ITAE, j] += float(span * (halfway * mean + (abs(last) - abs(first)) * span * (1 / 12)))
        if is_in_tail:
            goals[at.TAIL_ERROR, j] += tail * float(mean)

        vessels[at.OVERSHOOT, i] = max(vessels[at.OVERSHOOT, i], where(moved, vessels[at.DIRECTION, i] * last, 0.0))
        goals[at.UNSETTLED_AT, j] = where(moved & (abs(last) > vessels[at.BAND, i]), clock, goals[at.UNSETTLED_AT, j])


@seldom
def tally_violation(b: Block, step: Pack) -> None:
    """Add the last Runge-Kutta step's cm·s outside the level limits, taking each level as straight in each half."""
    for i in range(b.tank_count):
        first, last = float(b.scratch[at.BEFORE, i]), b.tanks[at.LEVEL, i]
        bow = step * float((b.scratch[at.FIRST_NET, i] - b.scratch[at.NET, i]) * b.vessels[at.PER_AREA, i])
        middle = 0.5 * (first + last) + 0.125 * bow
        for side, limit in ((-1.0, b.limits[at.LOWEST_LEVEL, i]), (1.0, b.limits[at.HIGHEST_LEVEL, i])):
            if abs(limit) < math.inf:
                before, between, after = side * (first - limit), side * (middle - limit), side * (last - limit)
                b.lanes[at.VIOLATION] += 0.5 * step * (_mean_excess(before, between) + _mean_excess(between, after))


@compiled
def _mean_excess(first: Pack, last: Pack) -> Pack:
    """The mean of a straight line's positive part."""
    high, low = max(max(first, last), 0.0), min(first, last)
    return where(low >= 0.0, 0.5 * (first + last), 0.5 * high * high / (high - low))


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
    b.vessels[at.DIRECTION, i, lane] = math.copysign(1.0, way)
    b.vessels[at.BAND, i, lane] = max(_BAND_OF_STEP * abs(size), _BAND_OF_HEIGHT * b.tanks[at.HEIGHT, i, lane])
