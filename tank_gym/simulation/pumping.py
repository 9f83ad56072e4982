"""Pumps and pipes: what enters the tanks, and when.

Time is cut into equal inner steps. A lagging pump gives its exact mean over each, and a delayed link replays the
mean flow that entered it, so neither makes or loses water.
"""

import math

from tank_gym.compiling import compiled
from tank_gym.compiling.packs import Pack, single, where
from tank_gym.plant.network import OVERFLOW
from tank_gym.simulation import layout as at
from tank_gym.simulation.hidden import arriving_command
from tank_gym.simulation.layout import Block


@compiled
def drive_pumps(b: Block, inner: int, span: float) -> None:
    """Set each pump's DELIVERY, before losses, for an inner step of `span` seconds."""
    for p in range(b.pump_count):
        drive = arriving_command(b, p, inner) if b.hidden_fields else b.pumps[at.COMMAND, p]
        if not b.parts[at.IDEAL, p]:
            drive = _follow_command(b, p, drive, span)
            beyond = math.copysign(max(abs(drive) - b.pumps[at.DEAD_ZONE, p], 0.0), drive)
            drive = where(abs(drive) >= b.pumps[at.STALL, p], beyond, 0.0)
        b.scratch[at.DELIVERY, p] = b.drives[at.GAIN, p] * single(drive)


@compiled
def _follow_command(b: Block, p: int, command: Pack, span: float) -> Pack:
    """Pass the command through the rate limit and the lag, and return the mean of the outcome."""
    ramped = b.pumps[at.RAMPED, p]
    gap = command - ramped
    busy = abs(gap) / (b.pumps[at.RATE_LIMIT, p] * span)  # the share of the span that closing the gap takes
    travel = gap / max(busy, 1.0)
    mean = ramped + travel * (1 - 0.5 * min(busy, 1.0))
    b.pumps[at.RAMPED, p] = ramped + travel
    followed = (mean - b.pumps[at.LAGGED, p]) * b.pumps[at.RESPONSE, p]
    b.pumps[at.LAGGED, p] += followed
    return mean - followed * b.pumps[at.LAG, p] * (1 / span)


@compiled
def supply(b: Block) -> None:
    """Set each tank's SUPPLY: all its inflow that does not depend on the levels now."""
    work = b.scratch
    for i in range(b.tank_count):
        work[at.SUPPLY, i] = b.vessels[at.EXTRA_INFLOW, i] + work[at.ARRIVING, i]
    for link in range(b.feed_count):
        p = b.wiring[link, at.SOURCE]
        kept = work[at.DELIVERY, p] * b.drives[at.KEPT, p]
        work[at.MOVED, link] = flow = b.links[at.SIZE, link] * max(kept - b.drives[at.LOST, p], min(kept, 0.0))
        work[at.SUPPLY, b.wiring[link, at.TARGET]] += undelayed(b, link, flow)


@compiled
def undelayed(b: Block, link: int, flow: Pack) -> Pack:
    """The part of a link's flow that arrives within the same inner step."""
    return flow if b.wiring[link, at.PIPE] < 0 else flow * max(1 - b.links[at.DELAY, link], 0.0)


@compiled
def empty_pipes(b: Block, head: int) -> None:
    """Set what is ARRIVING during the inner step whose slot in the rings is `head`."""
    work = b.scratch
    for i in range(b.tank_count):
        work[at.ARRIVING, i] = 0.0
    for link in range(len(b.wiring)):
        pipe = b.wiring[link, at.PIPE]
        if pipe >= 0:
            work[at.SENT, link] = 0.0
            for age in range(b.wiring[link, at.NEWEST], b.wiring[link, at.OLDEST] + 1):
                overlap = max(1 - abs(b.links[at.DELAY, link] - age), 0.0)
                slot = head - age if age <= head else head - age + b.slots
                work[at.ARRIVING, b.wiring[link, at.TARGET]] += overlap * b.pipes[pipe, slot]


@compiled
def count_moved(b: Block, step: Pack) -> None:
    """Book the water that the last Runge-Kutta step sent into pipes and over rims."""
    for link in range(len(b.wiring)):
        if b.wiring[link, at.PIPE] >= 0:
            b.scratch[at.SENT, link] += single(step) * b.scratch[at.MOVED, link]
        elif b.wiring[link, at.KIND] == OVERFLOW:
            b.lanes[at.SPILLED] += step * float(b.scratch[at.MOVED, link])


@compiled
def fill_pipes(b: Block, head: int, span: float) -> None:
    for link in range(len(b.wiring)):
        if b.wiring[link, at.PIPE] >= 0:
            b.pipes[b.wiring[link, at.PIPE], head] = b.scratch[at.SENT, link] * (1 / span)
