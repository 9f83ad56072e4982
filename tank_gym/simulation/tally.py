"""The running integrals behind the reward and the metrics."""

import math

from tank_gym.compiling import compiled
from tank_gym.simulation import layout as at
from tank_gym.simulation.layout import Block

TAIL_SHARE = 0.1
# A level has settled within this share of its step, or of its tank's height if that is more.
_BAND_OF_STEP = 0.05
_BAND_OF_HEIGHT = 0.005


@compiled
def tally_errors(b: Block) -> None:
    """Add the last Runge-Kutta step to the error integrals, and move the clock and the set-points."""
    work, goals = b.scratch, b.goals
    for lane in range(b.n):
        step = work[at.STEP, 0, lane]
        b.lanes[at.CLOCK, lane] += step
        tail = min(max(b.lanes[at.CLOCK, lane] - b.lanes[at.TAIL_FROM, lane], 0.0), step)
        work[at.FLOW, 0, lane] = tail
    for lane in range(b.n):
        b.lanes[at.TAIL_TIME, lane] += work[at.FLOW, 0, lane]
    for j in range(goals.shape[1]):
        i = b.parts[at.CONTROLLED, j]
        for lane in range(b.n):
            step = work[at.STEP, 0, lane]
            work[at.SPARE, 0, lane] = work[at.BEFORE, i, lane] - goals[at.SETPOINT, j, lane]
            goals[at.SETPOINT, j, lane] += step * goals[at.SLOPE, j, lane]
        for lane in range(b.n):
            last = b.tanks[at.LEVEL, i, lane] - goals[at.SETPOINT, j, lane]
            bow = (work[at.FIRST_NET, i, lane] - work[at.NET, i, lane]) * b.tanks[at.PER_AREA, i, lane]
            work[at.SECOND_SPARE, 0, lane] = (work[at.SPARE, 0, lane] + last) / 2 + work[at.STEP, 0, lane] * bow / 8
            work[at.THIRD_SPARE, 0, lane] = last
        _integrate(b, j)
        for lane in range(b.n):
            last, moved = work[at.THIRD_SPARE, 0, lane], work[at.STEP, 0, lane] > 0.0
            beyond = moved * goals[at.DIRECTION, j, lane] * last
            goals[at.OVERSHOOT, j, lane] = max(goals[at.OVERSHOOT, j, lane], beyond)
            outside = moved & (abs(last) > goals[at.BAND, j, lane])
            goals[at.UNSETTLED_AT, j, lane] = max(goals[at.UNSETTLED_AT, j, lane], outside * b.lanes[at.CLOCK, lane])


@compiled
def _integrate(b: Block, j: int) -> None:
    """Simpson's rule on the first, middle and last error; two triangles where the error changes sign."""
    work, goals = b.scratch, b.goals
    for lane in range(b.n):
        first, middle, last = work[at.SPARE, 0, lane], work[at.SECOND_SPARE, 0, lane], work[at.THIRD_SPARE, 0, lane]
        goals[at.ISE, j, lane] += work[at.STEP, 0, lane] * (first * first + 4 * middle * middle + last * last) * (1 / 6)
        simpson = (abs(first) + 4 * abs(middle) + abs(last)) * (1 / 6)
        triangles = (first * first + last * last) / (2 * (abs(first) + abs(last)))
        work[at.URGENCY, 0, lane] = triangles if first * last < 0.0 else simpson
    for lane in range(b.n):
        mean, step = work[at.URGENCY, 0, lane], work[at.STEP, 0, lane]
        tilt = (abs(work[at.THIRD_SPARE, 0, lane]) - abs(work[at.SPARE, 0, lane])) * step * (1 / 12)
        goals[at.ITAE, j, lane] += step * ((b.lanes[at.CLOCK, lane] - step / 2) * mean + tilt)
    for lane in range(b.n):
        goals[at.IAE, j, lane] += work[at.STEP, 0, lane] * work[at.URGENCY, 0, lane]
        goals[at.TAIL_ERROR, j, lane] += work[at.FLOW, 0, lane] * work[at.URGENCY, 0, lane]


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
