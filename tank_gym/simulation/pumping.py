"""Pumps and pipes: what enters the tanks, and when.

Time is cut into equal inner steps. A lagging pump gives its exact mean over each, and a delayed link replays the
mean flow that entered it, so neither makes or loses water.
"""

import math

from tank_gym.compiling import compiled
from tank_gym.plant.network import FEED, OVERFLOW
from tank_gym.simulation import layout as at
from tank_gym.simulation.layout import Block


@compiled
def drive_pumps(b: Block, span: float) -> None:
    """Set each pump's DELIVERY, before losses, for an inner step of `span` seconds."""
    work = b.scratch
    for p in range(b.pumps.shape[1]):
        if b.parts[at.SLUGGISH, p]:
            for lane in range(b.n):
                work[at.SPARE, 0, lane] = _follow_command(b, p, lane, span)
        else:
            for lane in range(b.n):
                work[at.SPARE, 0, lane] = b.pumps[at.COMMAND, p, lane]
        for lane in range(b.n):
            drive = work[at.SPARE, 0, lane]
            beyond = math.copysign(max(abs(drive) - b.pumps[at.DEAD_ZONE, p, lane], 0.0), drive)
            running = abs(drive) >= b.pumps[at.STALL, p, lane]
            work[at.DELIVERY, p, lane] = running * b.pumps[at.GAIN, p, lane] * beyond


@compiled
def _follow_command(b: Block, p: int, lane: int, span: float) -> float:
    command, ramped = b.pumps[at.COMMAND, p, lane], b.pumps[at.RAMPED, p, lane]
    needed = abs(command - ramped) / b.pumps[at.RATE_LIMIT, p, lane]
    if needed <= span:
        mean, reached = command - (command - ramped) * needed / (2 * span), command
    else:
        reached = ramped + (command - ramped) * span / needed
        mean = (ramped + reached) / 2
    b.pumps[at.RAMPED, p, lane] = reached
    lag, lagged = b.pumps[at.LAG, p, lane], b.pumps[at.LAGGED, p, lane]
    moved = (mean - lagged) * -math.expm1(-span / lag)
    b.pumps[at.LAGGED, p, lane] = lagged + moved
    return mean - moved * lag / span


@compiled
def supply(b: Block) -> None:
    """Set each tank's SUPPLY: all its inflow that does not depend on the levels now."""
    work = b.scratch
    for i in range(b.tanks.shape[1]):
        for lane in range(b.n):
            work[at.SUPPLY, i, lane] = b.tanks[at.EXTRA_INFLOW, i, lane] + work[at.ARRIVING, i, lane]
    for link in range(len(b.wiring)):
        if b.wiring[link, at.KIND] == FEED:
            p, target = b.wiring[link, at.SOURCE], b.wiring[link, at.TARGET]
            for lane in range(b.n):
                kept = work[at.DELIVERY, p, lane] * b.pumps[at.KEPT, p, lane]
                flow = max(kept - b.pumps[at.LOST, p, lane], min(kept, 0.0))
                work[at.MOVED, link, lane] = b.links[at.SIZE, link, lane] * flow
            for lane in range(b.n):
                work[at.SUPPLY, target, lane] += b.links[at.DIRECT, link, lane] * work[at.MOVED, link, lane]


@compiled
def empty_pipes(b: Block, tick: int, span: float) -> None:
    """Set what is ARRIVING during inner step number `tick`."""
    work, slots = b.scratch, b.pipes.shape[1]
    for i in range(b.tanks.shape[1]):
        work[at.ARRIVING, i, : b.n] = 0.0
    head, per_span = tick % slots, 1 / span
    for link in range(len(b.wiring)):
        pipe, target = b.wiring[link, at.PIPE], b.wiring[link, at.TARGET]
        if pipe < 0:
            continue
        work[at.SENT, link, : b.n] = 0.0
        for lane in range(b.n):
            ticks = b.links[at.DELAY, link, lane] * per_span
            whole = int(ticks)
            older = ticks - whole
            # A negative slot wraps around the ring.
            arriving = older * b.pipes[pipe, head - whole - 1, lane]
            if whole > 0:
                arriving += (1 - older) * b.pipes[pipe, head - whole, lane]
            work[at.ARRIVING, target, lane] += arriving


@compiled
def count_moved(b: Block) -> None:
    """Book the water that the last Runge-Kutta step sent into pipes and over rims."""
    work = b.scratch
    for link in range(len(b.wiring)):
        if b.wiring[link, at.PIPE] >= 0:
            for lane in range(b.n):
                work[at.SENT, link, lane] += work[at.STEP, 0, lane] * work[at.MOVED, link, lane]
        elif b.wiring[link, at.KIND] == OVERFLOW:
            for lane in range(b.n):
                b.lanes[at.SPILLED, lane] += work[at.STEP, 0, lane] * work[at.MOVED, link, lane]


@compiled
def fill_pipes(b: Block, tick: int, span: float) -> None:
    head, per_span = tick % b.pipes.shape[1], 1 / span
    for link in range(len(b.wiring)):
        pipe = b.wiring[link, at.PIPE]
        if pipe >= 0:
            for lane in range(b.n):
                b.pipes[pipe, head, lane] = b.scratch[at.SENT, link, lane] * per_span
