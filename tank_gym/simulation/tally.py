"""The running integrals behind the reward and the metrics."""

from typing import NamedTuple

import numpy as np

from tank_gym.compiling.tracing import Pack, anywhere, double, single, total, when
from tank_gym.simulation.hydraulics import Move
from tank_gym.simulation.layout import Block

TAIL_SHARE = 0.1
# A level has settled within this share of its step, or of its tank's height if that is more.
_BAND_OF_STEP = 0.05
_BAND_OF_HEIGHT = 0.005


class Totals(NamedTuple):
    """A step's reward and cost are the growth of these."""

    index: Pack
    spilled: Pack
    violation: Pack

    @classmethod
    def of(cls, b: Block) -> "Totals":
        return cls(total(b[b.plan.reward]), b.spilled, b.violation if "violation" in b else np.zeros_like(b.spilled))


def tally_errors(b: Block, move: Move) -> None:
    """Add a Runge-Kutta step to the error integrals, and move the clock and the set-points."""
    step, means = move.step, []
    b.clock = clock = b.clock + step
    span, halfway, moved = single(step), single(clock - 0.5 * step), step > 0.0
    for j, i in enumerate(b.plan.controlled):
        if "slope" in b:
            b.setpoint[j] += step * b.slope[j]
        last = single(b.level[i] - b.setpoint[j])
        first = last - (single(b.level[i]) - move.before[i])
        if "slope" in b:
            first += single(step * b.slope[j])
        middle = 0.5 * (first + last) + 0.125 * (span * move.slowing[i] * b.per_area[i])

        # Simpson's rule, or two triangles where the error changes sign.
        squares, crosses = first * first + last * last, first * last < 0.0
        simpson = (abs(first) + 4 * abs(middle) + abs(last)) * (1 / 6)
        means.append(mean := np.where(crosses, squares / (2 * (abs(first) + abs(last))), simpson))
        b.iae[j] += step * mean
        b.ise[j] += span * (squares + 4 * middle * middle) * (1 / 6)
        b.itae[j] += span * (halfway * mean + (abs(last) - abs(first)) * span * (1 / 12))

        b.overshoot[j] = np.maximum(b.overshoot[j], np.where(moved, b.direction[j] * last, 0.0))
        b.unsettled_at[j] = np.where(moved & (abs(last) > b.band[j]), clock, b.unsettled_at[j])
    tail = np.clip(clock - b.tail_from, 0.0, step)
    with when(anywhere(tail > 0.0)):
        b.tail_time += tail
        b.tail_error = [so_far + tail * mean for so_far, mean in zip(b.tail_error, means, strict=True)]


def tally_violation(b: Block, move: Move) -> None:
    """Add a Runge-Kutta step's cm·s outside the level limits, taking each level as straight in each half."""
    for i, side in b.plan.limits:
        first, last, limit = double(move.before[i]), b.level[i], b.rig.limits[side][i]
        middle = 0.5 * (first + last) + 0.125 * (move.step * (move.slowing[i] * b.per_area[i]))
        before, between, after = (level - limit if side else limit - level for level in (first, middle, last))
        with when(anywhere(before > 0.0, between > 0.0, after > 0.0)):
            b.violation += 0.5 * move.step * (_mean_excess(before, between) + _mean_excess(between, after))


def _mean_excess(first: Pack, last: Pack) -> Pack:
    """The mean of a straight line's positive part."""
    high, low = np.maximum(np.maximum(first, last), 0.0), np.minimum(first, last)
    return np.where(low >= 0.0, 0.5 * (first + last), 0.5 * high * high / (high - low))


def note_setpoint_change(b: Block, changing: Pack, j: int, size: Pack) -> None:
    i = b.plan.controlled[j]
    b.settling[j] += np.where(changing & (b.change_count[j] > 0), b.unsettled_at[j] - b.changed_at[j], 0.0)
    b.change_count.put(j, changing, b.change_count[j] + 1)
    b.changed_at.put(j, changing, b.clock)
    b.unsettled_at.put(j, changing, b.clock)
    # A level that is not yet at its old set-point may have to go the other way.
    b.direction.put(j, changing, single(np.copysign(1.0, b.setpoint[j] + size - b.level[i])))
    b.band.put(j, changing, single(np.maximum(_BAND_OF_STEP * abs(size), _BAND_OF_HEIGHT * b.height[i])))
