"""Pumps and pipes: what enters the tanks, and when.

Time is cut into equal inner steps. A lagging pump gives its exact mean over each, and a delayed link replays the
mean flow that entered it, so neither makes or loses water.
"""

from typing import NamedTuple

import numpy as np

from tank_gym.compiling.tracing import Pack, Variable, counting, single
from tank_gym.plant import links
from tank_gym.simulation.layout import Block, slot_before
from tank_gym.simulation.structure import Link


class Supply(NamedTuple):
    """What does not depend on the levels now."""

    inflows: list[Pack]  # of each tank
    flows: list[Pack]  # into each feed


def drive_pumps(block: Block, commands: list[Pack]) -> list[Pack]:
    """What each pump delivers during an inner step, before losses."""
    drives = [
        each if block.structure.pumps[p].is_ideal else _follow_command(block, p, each)
        for p, each in enumerate(commands)
    ]
    return [gain * single(drive) for gain, drive in zip(block.gain, drives, strict=True)]


def _follow_command(block: Block, p: int, command: Pack) -> Pack:
    """Pass the command through the rate limit, the lag, the dead zone and the stall. Returns the outcome's mean."""
    ramped = block.ramped[p]
    travel = gap = command - ramped
    mean = ramped + gap
    if block.structure.pumps[p].has_rate_limit:
        busy = abs(gap) / (
            block.rate_limit[p] * block.constants.span
        )  # the share of the span that closing the gap takes
        travel = gap / np.maximum(busy, 1.0)
        mean = ramped + travel * (1 - 0.5 * np.minimum(busy, 1.0))
    block.ramped[p] = ramped + travel
    followed = (mean - block.lagged[p]) * block.response[p]
    block.lagged[p] += followed
    drive = mean - followed * block.lag[p] * block.constants.per_span
    return links.effective_setting(drive, block.dead_zone[p], block.stall[p])


def supply(block: Block, deliveries: list[Pack], arriving: dict[int, Pack]) -> Supply:
    inflows = list(block.extra_inflow) if "extra_inflow" in block else [np.zeros_like(rim) for rim in block.rim]
    for i, flow in arriving.items():
        inflows[i] += flow
    flows = []
    for link in block.structure.feeds:
        delivery = deliveries[link.source]
        if "kept" in block:
            delivery *= block.kept[link.source]
        if "lost" in block:
            delivery = np.maximum(delivery - block.lost[link.source], np.minimum(delivery, 0.0))
        flows.append(block.size[link.number] * delivery)
        carry(block, link, flows[-1], inflows)
    return Supply(inflows, flows)


def carry(block: Block, link: Link, flow: Pack, net_inflows: list[Pack]) -> None:
    """Enter a link's flow in the mass balance. Of a delayed flow, only what arrives within this inner step counts."""
    arriving = flow
    if link.is_prompt and link.pipe is not None:
        arriving = flow * np.maximum(1 - block.delay[link.pipe], 0.0)
    source = None if link.kind == links.FEED else link.source
    links.carry(net_inflows, source, link.target if link.is_prompt else None, flow, arriving)


def empty_pipes(block: Block, following: Block, head: Pack) -> dict[int, Pack]:
    """By tank, what arrives during the inner step whose slot in the rings is `head`.

    The `following` block will want the same slots, which the processor cannot guess.
    """
    arriving = {link.target: Variable(np.zeros_like(block.rim[0])) for link in block.structure.pipes}
    for pipe, link in enumerate(block.structure.pipes):
        for age in counting(block.constants.oldest[pipe] + 1, start=block.constants.newest[pipe]):
            overlap = np.maximum(1 - abs(block.delay[pipe] - single(age)), 0.0)
            slot = slot_before(head, age, block.constants.pipe_slots)
            arriving[link.target].value += overlap * block.arrays.pipes[slot].flow[pipe]
            following.arrays.pipes[slot].flow.prefetch(pipe)
    return {tank: flow.value for tank, flow in arriving.items()}


def count_moved(block: Block, step: Pack, flows: list[Pack], sent: Variable) -> None:
    """Book the water that a Runge-Kutta step sent into pipes and over rims."""
    sent.value = [
        so_far + single(step) * flows[link.number]
        for so_far, link in zip(sent.value, block.structure.pipes, strict=True)
    ]
    for link in block.structure.overflows:
        block.spilled += step * flows[link.number]


def fill_pipes(block: Block, following: Block, head: Pack, sent: list[Pack]) -> None:
    block.arrays.pipes[head].flow = [volume * single(block.constants.per_span) for volume in sent]
    following.arrays.pipes.prefetch(head)
