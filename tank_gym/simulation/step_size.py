"""Choosing the length of a Runge-Kutta step, as traced code. Each lane chooses its own.

Three things call for short steps: a nearly empty tank, a level that is about to reach its rim, and a coupling whose
two levels are nearly equal. Dividing is slow and one step is usually enough, so the first two are tested without it.
"""

import functools
import math

import numpy as np

from tank_gym.compiling.tracing import Pack, Variable, anywhere, as_float32, as_float64, when
from tank_gym.simulation.layout import Block
from tank_gym.simulation.structure import Link

# A square root bends sharply near zero. So a step may change a level h by at most the share 1 / (1 + 0.4·√h) of itself:
# by all of it in a nearly empty tank, where that is little, and by a third at 25 cm.
_ROOT_FACTOR = 0.4
_MIN_HEAD = 0.01  # cm; a smaller head counts as this one
_ROUNDING_MARGIN = 0.99  # keeps the quick test on the safe side of the exact one
_MAX_STEPS = 1e5  # into which the available time is divided

_WEAK_COUPLING_FACTOR = 12  # scales the most steps that a coupling can require because its head changes quickly


def choose_step(
    block: Block, max_duration: Pack, levels: list[Pack], roots: list[Pack], net_inflows: list[Pack]
) -> Pack:
    """The length in s of the next step. It divides `max_duration` into equal parts that are short enough."""
    available = as_float32(max_duration)
    tanks = block.structure.tanks
    speeds = [abs(net_inflows[i]) * block.inverse_area[i] for i in tanks]  # cm/s

    steps_per_second = _steps_for_levels(block, available, roots, speeds)
    steps_per_second = _add_steps_for_rims(block, available, levels, net_inflows, speeds, steps_per_second)
    for link in block.structure.two_way_links:
        steps_per_second = np.maximum(steps_per_second, _steps_for_coupling(block, link, levels, net_inflows))

    steps = available * steps_per_second
    duration = Variable(max_duration)
    with when(anywhere(steps > 1.0)):
        duration.value = max_duration / as_float64(np.clip(np.ceil(steps), 1.0, _MAX_STEPS))
    return duration.value


def _steps_for_levels(block: Block, available: Pack, roots: list[Pack], speeds: list[Pack]) -> Pack:
    """The steps per second that limit the relative change of every level, or 0 if one step is enough in all lanes."""
    tanks = block.structure.tanks
    roots = [np.maximum(root, math.sqrt(_MIN_HEAD)) for root in roots]
    weighted_speeds = []
    for i in tanks:
        # The outflow counts even if an inflow balances it, since the step must also be stable.
        speed = np.maximum(speeds[i], block.drain_rate[i] * roots[i])
        weighted_speeds.append(speed * (1 + _ROOT_FACTOR * roots[i]))

    needs_more_steps = [weighted_speeds[i] * available > _ROUNDING_MARGIN * roots[i] * roots[i] for i in tanks]
    steps_per_second = Variable(np.zeros_like(available))
    with when(anywhere(*needs_more_steps)):
        by_tank = [weighted_speeds[i] / (roots[i] * roots[i]) for i in tanks]
        steps_per_second.value = functools.reduce(np.maximum, by_tank)
    return steps_per_second.value


def _add_steps_for_rims(
    block: Block, available: Pack, levels: list[Pack], net_inflows: list[Pack], speeds: list[Pack], so_far: Pack
) -> Pack:
    """Raise the steps per second so that a step ends close to where a level reaches its rim, since that is a kink."""
    tanks = block.structure.tanks
    gaps = [block.rim[i] - levels[i] for i in tanks]
    reaches_rim = [(gaps[i] > 0.0) & (net_inflows[i] > 0.0) & (speeds[i] * available > gaps[i]) for i in tanks]
    steps_per_second = Variable(so_far)
    with when(anywhere(*reaches_rim)):
        for i in tanks:
            for_this_rim = np.where(reaches_rim[i], speeds[i] / (gaps[i] + _MIN_HEAD), 0.0)
            steps_per_second.value = np.maximum(steps_per_second.value, for_this_rim)
    return steps_per_second.value


def _steps_for_coupling(block: Block, link: Link, levels: list[Pack], net_inflows: list[Pack]) -> Pack:
    """The steps per second for a coupling, whose flow has an infinite slope where it reverses."""
    source_inverse_area = block.inverse_area[link.source]
    target_inverse_area = block.inverse_area[link.target]
    head = np.maximum(abs(levels[link.source] - levels[link.target]), _MIN_HEAD)
    head_speed = abs(net_inflows[link.source] * source_inverse_area - net_inflows[link.target] * target_inverse_area)
    strength = block.size[link.number] * (source_inverse_area + target_inverse_area)  # the head falls by strength·√head

    # A step should not change the head by more than itself. But a weak coupling has little effect on the levels,
    # however fast its head changes.
    for_accuracy = np.minimum(head_speed / head, _WEAK_COUPLING_FACTOR * np.sqrt(strength * np.sqrt(head_speed)))
    # The head's time constant is 2·√head / strength, and a step is at most a quarter of that.
    for_stability = 2 * strength / np.sqrt(head)
    return np.maximum(for_accuracy, for_stability)
