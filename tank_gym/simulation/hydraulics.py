"""The tanks' physics: one Runge-Kutta step, which every lane sizes for itself."""

import functools
import math
from typing import NamedTuple

import numpy as np

from tank_gym.compiling.tracing import Pack, Variable, anywhere, double, either, single, total, when
from tank_gym.plant import links
from tank_gym.plant.links import OVERFLOW
from tank_gym.simulation.layout import Block
from tank_gym.simulation.pumping import Supply, carry

# Square roots bend sharply near zero, so a step changes a head by a limited share of itself: by all of it in a
# nearly empty tank, where that is little, and by a third at 25 cm. Heads under _LEAST_HEAD (cm) count as that.
_CAUTION = 0.4
_LEAST_HEAD = 0.01
_MOST_PIECES = 1e5

_LEADS = (0.5, 0.5, 1.0)  # of the later stages, as shares of the step
_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)


class Move(NamedTuple):
    """A step that was taken."""

    step: Pack  # seconds
    before: list[Pack]  # each tank's level, in float32
    slowing: list[Pack]  # each tank's net inflow at the start, less that at the end
    flows: list[Pack]  # the mean flow into each link


class _Stage(NamedTuple):
    levels: list[Pack]
    roots: list[Pack]
    nets: list[Pack]  # the net inflow of each tank
    flows: list[Pack]  # in the plant's `drains`
    over: Pack  # the flow over all rims


def advance(block: Block, left: Pack, supply: Supply) -> Move:
    """Move each lane's levels on by up to `left` seconds."""
    tanks, before = block.structure.tanks, [single(level) for level in block.level]
    any_full = anywhere(*(before[i] >= block.rim[i] for i in tanks))
    stages = [_stage(block, before, before, supply, any_full)]
    step, pieces = Variable(left), single(left) * _steps_per_second(block, stages[0], single(left))
    with when(anywhere(pieces > 1.0)):
        step.value = left / double(np.clip(np.ceil(pieces), 1.0, _MOST_PIECES))
    span = single(step.value)
    for lead in _LEADS:
        levels = [
            np.clip(before[i] + span * lead * block.per_area[i] * stages[-1].nets[i], 0.0, block.rim[i]) for i in tanks
        ]
        stages.append(_stage(block, before, levels, supply, any_full))
    gains = [_mean(*nets) for nets in zip(*(stage.nets for stage in stages), strict=True)]
    flows = Variable([_mean(*each) for each in zip(*(stage.flows for stage in stages), strict=True)])
    rises = Variable([span * gains[i] * block.per_area[i] for i in tanks])
    overdrawn = either(level + rise < 0.0 for level, rise in zip(before, rises.value, strict=True))
    with when(anywhere(overdrawn), likely=False):
        flows.value, rationed = _ration(block, span, overdrawn, before, supply, flows.value)
        rises.value = [np.where(overdrawn, *pair) for pair in zip(rationed, rises.value, strict=True)]
    block.level = [np.maximum(level + rise, 0.0) for level, rise in zip(block.level, rises.value, strict=True)]
    with when(any_full):
        block.spilled += np.where(overdrawn, 0.0, span * _mean(*(stage.over for stage in stages)))
    with when(
        anywhere(*(single(block.level[i]) >= block.rim[i] for i in tanks))
    ):  # which spares reading the exact height
        spill(block)
    slowing = [stages[0].nets[i] - stages[-1].nets[i] for i in tanks]
    return Move(step.value, before, slowing, supply.flows + flows.value)


def _mean(*by_stage: Pack) -> Pack:
    return total(flow * weight for flow, weight in zip(by_stage, _WEIGHTS, strict=True))


def _stage(block: Block, before: list[Pack], levels: list[Pack], supply: Supply, any_full: Pack) -> _Stage:
    roots, nets, flows = [np.sqrt(level) for level in levels], list(supply.inflows), []

    def surplus(i: int) -> Pack:
        """The net inflow of a tank that stands at its rim."""
        return np.where(np.minimum(before[i], levels[i]) >= block.rim[i], np.maximum(nets[i], 0.0), 0.0)

    law, ends = links.with_known_roots(levels, roots), [*levels, 0.0]  # the basin comes last
    for link in block.structure.drains:
        size = block.size[link.number]
        if link.kind == OVERFLOW:
            flow = size * surplus(link.source)
        else:
            flow = links.level_driven(link.kind).flow(size, ends[link.source], ends[link.target], law)
        flows.append(flow)
        carry(block, link, flow, nets)
    kept, over = Variable(nets), Variable(np.zeros_like(nets[0]))
    with when(any_full):
        surpluses = [surplus(i) for i in block.structure.tanks]
        kept.value, over.value = [nets[i] - surpluses[i] for i in block.structure.tanks], total(surpluses)
    return _Stage(levels, roots, kept.value, flows, over.value)


def _steps_per_second(block: Block, first: _Stage, left: Pack) -> Pack:
    """The steps that a second needs, judged from the first stage. Dividing is slow, and mostly one step will do."""
    tanks, needed = block.structure.tanks, Variable(np.zeros_like(left))
    rates = [abs(first.nets[i]) * block.per_area[i] for i in tanks]
    roots = [np.maximum(root, math.sqrt(_LEAST_HEAD)) for root in first.roots]
    demands = [np.maximum(rates[i], block.outlets[i] * roots[i]) * (1 + _CAUTION * roots[i]) for i in tanks]
    with when(anywhere(*(demands[i] * left > 0.99 * roots[i] * roots[i] for i in tanks))):
        needed.value = functools.reduce(np.maximum, (demands[i] / (roots[i] * roots[i]) for i in tanks))
    # The outflow has a kink where the level meets the rim, so the step should end close to it.
    rooms = [block.rim[i] - first.levels[i] for i in tanks]
    meets_rim = [(rooms[i] > 0.0) & (first.nets[i] > 0.0) & (rates[i] * left > rooms[i]) for i in tanks]
    with when(anywhere(*meets_rim)):
        for i in tanks:
            needed.value = np.maximum(needed.value, np.where(meets_rim[i], rates[i] / (rooms[i] + _LEAST_HEAD), 0.0))
    for link in block.structure.two_way_links:
        here, there = block.per_area[link.source], block.per_area[link.target]
        head = np.maximum(abs(first.levels[link.source] - first.levels[link.target]), _LEAST_HEAD)
        rate = abs(first.nets[link.source] * here - first.nets[link.target] * there)
        outlets = block.size[link.number] * (here + there)
        # However fast the head of a weak coupling moves, it bends the levels little.
        turning = np.minimum(rate / head, 12 * np.sqrt(outlets * np.sqrt(rate)))
        needed.value = np.maximum(needed.value, np.maximum(turning, 2 * outlets / np.sqrt(head)))
    return needed.value


def _ration(
    block: Block, span: Pack, overdrawn: Pack, before: list[Pack], supply: Supply, flows: list[Pack]
) -> tuple[list[Pack], list[Pack]]:
    """The flows and the rises of a step in which no tank of an overdrawn lane gives more than it had."""
    tanks, drains = block.structure.tanks, block.structure.drains
    given = [np.zeros_like(span) for _ in tanks]
    for link, flow in zip(drains, flows, strict=True):
        given[link.source] += span * np.maximum(flow, 0.0)
        if link.is_two_way:
            given[link.target] -= span * np.minimum(flow, 0.0)
    held = [np.maximum(before[i] / block.per_area[i] + span * supply.inflows[i], 0.0) for i in tanks]
    shares = [np.where(overdrawn & (given[i] > held[i]), held[i] / given[i], 1.0) for i in tanks]
    gains, rationed = list(supply.inflows), []
    for link, flow in zip(drains, flows, strict=True):
        share = shares[link.source]
        if link.is_two_way:
            share = np.where(flow < 0.0, shares[link.target], share)
        rationed.append(flow * share)
        carry(block, link, rationed[-1], gains)
    return rationed, [span * gains[i] * block.per_area[i] for i in tanks]


def spill(block: Block) -> None:
    """Take off what stands above each rim, and pass on an overflow's share of it."""
    for i in block.structure.falling:
        level, height = block.level[i], block.height[i]
        with when(anywhere(level > height)):
            volume = single(np.maximum(level - height, 0.0)) / block.per_area[i]
            block.level[i] = np.minimum(level, height)
            block.spilled += volume
            for link in block.structure.overflows:
                if link.source == i:
                    block.level[link.target] += block.size[link.number] * volume * block.per_area[link.target]
