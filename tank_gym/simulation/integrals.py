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
    def of(cls, block: Block) -> "Totals":
        return cls(
            total(block[block.structure.reward]),
            block.spilled,
            block.violation if "violation" in block else np.zeros_like(block.spilled),
        )


def integrate_errors(block: Block, move: Move) -> None:
    """Add a Runge-Kutta step to the error integrals, and move the clock and the set-points."""
    step, means = move.step, []
    block.clock = clock = block.clock + step
    span, halfway, moved = single(step), single(clock - 0.5 * step), step > 0.0
    for j, i in enumerate(block.structure.controlled):
        if "slope" in block:
            block.setpoint[j] += step * block.slope[j]
        last = single(block.level[i] - block.setpoint[j])
        first = last - (single(block.level[i]) - move.before[i])
        if "slope" in block:
            first += single(step * block.slope[j])
        middle = 0.5 * (first + last) + 0.125 * (span * move.slowing[i] * block.per_area[i])

        # Simpson's rule, or two triangles where the error changes sign.
        squares, crosses = first * first + last * last, first * last < 0.0
        simpson = (abs(first) + 4 * abs(middle) + abs(last)) * (1 / 6)
        means.append(mean := np.where(crosses, squares / (2 * (abs(first) + abs(last))), simpson))
        block.iae[j] += step * mean
        block.ise[j] += span * (squares + 4 * middle * middle) * (1 / 6)
        block.itae[j] += span * (halfway * mean + (abs(last) - abs(first)) * span * (1 / 12))

        block.overshoot[j] = np.maximum(block.overshoot[j], np.where(moved, block.direction[j] * last, 0.0))
        block.unsettled_at[j] = np.where(moved & (abs(last) > block.band[j]), clock, block.unsettled_at[j])
    tail = np.clip(clock - block.tail_from, 0.0, step)
    with when(anywhere(tail > 0.0)):
        block.tail_time += tail
        block.tail_error = [so_far + tail * mean for so_far, mean in zip(block.tail_error, means, strict=True)]


def integrate_violation(block: Block, move: Move) -> None:
    """Add a Runge-Kutta step's cm·s outside the level limits, taking each level as straight in each half."""
    for i, side in block.structure.limits:
        first, last, limit = double(move.before[i]), block.level[i], block.constants.limits[side][i]
        middle = 0.5 * (first + last) + 0.125 * (move.step * (move.slowing[i] * block.per_area[i]))
        before, between, after = (level - limit if side else limit - level for level in (first, middle, last))
        with when(anywhere(before > 0.0, between > 0.0, after > 0.0)):
            block.violation += 0.5 * move.step * (_mean_excess(before, between) + _mean_excess(between, after))


def _mean_excess(first: Pack, last: Pack) -> Pack:
    """The mean of a straight line's positive part."""
    high, low = np.maximum(np.maximum(first, last), 0.0), np.minimum(first, last)
    return np.where(low >= 0.0, 0.5 * (first + last), 0.5 * high * high / (high - low))


def note_setpoint_change(block: Block, changing: Pack, j: int, size: Pack) -> None:
    i = block.structure.controlled[j]
    block.settling[j] += np.where(
        changing & (block.change_count[j] > 0), block.unsettled_at[j] - block.changed_at[j], 0.0
    )
    block.change_count.put(j, changing, block.change_count[j] + 1)
    block.changed_at.put(j, changing, block.clock)
    block.unsettled_at.put(j, changing, block.clock)
    # A level that is not yet at its old set-point may have to go the other way.
    block.direction.put(j, changing, single(np.copysign(1.0, block.setpoint[j] + size - block.level[i])))
    block.band.put(j, changing, single(np.maximum(_BAND_OF_STEP * abs(size), _BAND_OF_HEIGHT * block.height[i])))
