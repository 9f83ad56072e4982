"""The tanks' physics: one Runge-Kutta step, which every lane sizes for itself."""

import math

import numpy as np

from tank_gym.compiling import compiled
from tank_gym.plant.network import COUPLING, FEED, ORIFICE, OVERFLOW
from tank_gym.simulation import layout as at
from tank_gym.simulation.layout import Block

# Square roots bend sharply near zero. So in one step a head changes by at most _CHANGE of itself, and its
# outlets pass at most _DRAIN of it. Heads under _LEAST_HEAD (cm) count as that.
_CHANGE = 0.4
_DRAIN = 0.4
_LEAST_HEAD = 0.01
_MOST_PIECES = 1e5


@compiled
def advance(b: Block) -> None:
    """Move each lane's levels toward its UNTIL or its next event. STEP says how far, and may be 0."""
    work, tanks = b.scratch, b.tanks.shape[1]
    for i in range(tanks):
        for lane in range(b.n):
            work[at.BEFORE, i, lane] = b.tanks[at.LEVEL, i, lane]
    for i in range(tanks):
        work[at.NET, i, : b.n] = 0.0
        work[at.GAINED, i, : b.n] = 0.0
    for link in range(len(b.wiring)):
        if b.wiring[link, at.KIND] != FEED:
            work[at.MOVED, link, : b.n] = 0.0
    work[at.STEP, 0, : b.n] = 0.0
    for stage in range(4):
        _flows(b, 1.0 if stage == 3 else 0.5, 1 / 3 if 0 < stage < 3 else 1 / 6)
        if stage == 0:
            _size_step(b)
    dry = False
    for i in range(tanks):
        for lane in range(b.n):
            rise = work[at.STEP, 0, lane] * work[at.GAINED, i, lane] * b.tanks[at.PER_AREA, i, lane]
            level = work[at.BEFORE, i, lane] + rise
            b.tanks[at.LEVEL, i, lane] = level
            dry |= level < 0.0
    if dry:
        for lane in range(b.n):
            _ration(b, lane)
    spill(b)


@compiled
def _flows(b: Block, lead: float, weight: float) -> None:
    """One stage: the net flow into each tank, `lead` steps along the last stage's slope."""
    work, tanks = b.scratch, b.tanks.shape[1]
    for i in range(tanks):
        for lane in range(b.n):
            rise = lead * work[at.STEP, 0, lane] * work[at.NET, i, lane] * b.tanks[at.PER_AREA, i, lane]
            level = min(max(work[at.BEFORE, i, lane] + rise, 0.0), b.tanks[at.HEIGHT, i, lane])
            work[at.STAGE, i, lane] = level
            work[at.ROOT, i, lane] = math.sqrt(level)
        for lane in range(b.n):
            work[at.NET, i, lane] = work[at.SUPPLY, i, lane]
    for link in range(len(b.wiring)):
        kind, source, target = b.wiring[link, at.KIND], b.wiring[link, at.SOURCE], b.wiring[link, at.TARGET]
        if kind == FEED:
            continue
        if kind == ORIFICE:
            for lane in range(b.n):
                work[at.FLOW, 0, lane] = b.links[at.SIZE, link, lane] * work[at.ROOT, source, lane]
        elif kind == COUPLING:
            for lane in range(b.n):
                head = work[at.STAGE, source, lane] - work[at.STAGE, target, lane]
                work[at.FLOW, 0, lane] = b.links[at.SIZE, link, lane] * math.copysign(math.sqrt(abs(head)), head)
        else:
            for lane in range(b.n):
                full = work[at.BEFORE, source, lane] >= b.tanks[at.HEIGHT, source, lane]
                work[at.FLOW, 0, lane] = full * b.links[at.SIZE, link, lane] * max(work[at.NET, source, lane], 0.0)
        for lane in range(b.n):
            work[at.MOVED, link, lane] += weight * work[at.FLOW, 0, lane]
            work[at.NET, source, lane] -= work[at.FLOW, 0, lane]
        if target < tanks:
            for lane in range(b.n):
                work[at.NET, target, lane] += b.links[at.DIRECT, link, lane] * work[at.FLOW, 0, lane]
    for i in range(tanks):
        for lane in range(b.n):
            work[at.GAINED, i, lane] += weight * work[at.NET, i, lane]


@compiled
def _size_step(b: Block) -> None:
    work = b.scratch
    work[at.URGENCY, 0, : b.n] = 0.0
    for i in range(b.tanks.shape[1]):
        for lane in range(b.n):
            work[at.FIRST_NET, i, lane] = work[at.NET, i, lane]
        for lane in range(b.n):
            rate = abs(work[at.NET, i, lane]) * b.tanks[at.PER_AREA, i, lane]
            drain = b.tanks[at.OUTLETS, i, lane] * max(work[at.ROOT, i, lane], math.sqrt(_LEAST_HEAD))
            urgency = max(rate * (1 / _CHANGE), drain * (1 / _DRAIN)) / max(work[at.STAGE, i, lane], _LEAST_HEAD)
            work[at.URGENCY, 0, lane] = max(work[at.URGENCY, 0, lane], urgency)
    for link in range(len(b.wiring)):
        kind, source, target = b.wiring[link, at.KIND], b.wiring[link, at.SOURCE], b.wiring[link, at.TARGET]
        if kind == COUPLING:
            for lane in range(b.n):
                here, there = b.tanks[at.PER_AREA, source, lane], b.tanks[at.PER_AREA, target, lane]
                head = max(abs(work[at.STAGE, source, lane] - work[at.STAGE, target, lane]), _LEAST_HEAD)
                rate = abs(work[at.NET, source, lane] * here - work[at.NET, target, lane] * there)
                drain = b.links[at.SIZE, link, lane] * (here + there) * math.sqrt(head)
                # A weak coupling bends the levels little, however fast its head moves.
                urgency = max(min(rate * (1 / _CHANGE) / head, 16 * math.sqrt(rate * drain / head)), 2 * drain / (_DRAIN * head))
                work[at.URGENCY, 0, lane] = max(work[at.URGENCY, 0, lane], urgency)
        elif kind == OVERFLOW:  # land on the rim, where the flow into the tank below jumps
            for lane in range(b.n):
                room = b.tanks[at.HEIGHT, source, lane] - work[at.STAGE, source, lane]
                rate = work[at.NET, source, lane] * b.tanks[at.PER_AREA, source, lane]
                work[at.URGENCY, 0, lane] = max(work[at.URGENCY, 0, lane], (room > 0) * rate / (room + _LEAST_HEAD))
    for lane in range(b.n):
        left = max(min(work[at.UNTIL, 0, lane], b.lanes[at.NEXT_EVENT, lane]) - b.lanes[at.CLOCK, lane], 0.0)
        pieces = min(max(np.ceil(left * work[at.URGENCY, 0, lane]), 1.0), _MOST_PIECES)
        work[at.STEP, 0, lane] = left / pieces if left > 0.5 * at.INSTANT else 0.0


@compiled
def _ration(b: Block, lane: int) -> None:
    """Redo a lane's step if it overdrew a tank, with no tank giving more than it had."""
    work, tanks, step = b.scratch, b.tanks.shape[1], b.scratch[at.STEP, 0, lane]
    lowest = 0.0
    for i in range(tanks):
        lowest = min(lowest, b.tanks[at.LEVEL, i, lane])
    if lowest == 0.0:
        return
    for i in range(tanks):
        work[at.GAINED, i, lane] = work[at.SUPPLY, i, lane]
        asked = 0.0
        for link in range(len(b.wiring)):
            if _giver(b, link, lane) == i:
                asked += step * abs(work[at.MOVED, link, lane])
        held = max(work[at.BEFORE, i, lane] / b.tanks[at.PER_AREA, i, lane] + step * work[at.SUPPLY, i, lane], 0.0)
        for link in range(len(b.wiring)):
            if asked > held and _giver(b, link, lane) == i:
                work[at.MOVED, link, lane] *= held / asked
    for link in range(len(b.wiring)):
        if b.wiring[link, at.KIND] != FEED:
            moved = work[at.MOVED, link, lane]
            work[at.GAINED, b.wiring[link, at.SOURCE], lane] -= moved
            work[at.GAINED, b.wiring[link, at.TARGET], lane] += b.links[at.DIRECT, link, lane] * moved
    for i in range(tanks):
        rise = step * work[at.GAINED, i, lane] * b.tanks[at.PER_AREA, i, lane]
        b.tanks[at.LEVEL, i, lane] = max(work[at.BEFORE, i, lane] + rise, 0.0)


@compiled
def _giver(b: Block, link: int, lane: int) -> int:
    if b.wiring[link, at.KIND] == FEED:
        return -1
    return b.wiring[link, at.SOURCE if b.scratch[at.MOVED, link, lane] >= 0 else at.TARGET]


@compiled
def spill(b: Block) -> None:
    """Take off what stands above each rim, and pass on an overflow's share of it."""
    work = b.scratch
    for place in range(b.tanks.shape[1]):
        i = b.parts[at.FALLING, place]
        over = False
        for lane in range(b.n):
            over |= b.tanks[at.LEVEL, i, lane] > b.tanks[at.HEIGHT, i, lane]
        if not over:
            continue
        for lane in range(b.n):
            excess = max(b.tanks[at.LEVEL, i, lane] - b.tanks[at.HEIGHT, i, lane], 0.0)
            work[at.FLOW, 0, lane] = excess / b.tanks[at.PER_AREA, i, lane]
            b.tanks[at.LEVEL, i, lane] = min(b.tanks[at.LEVEL, i, lane], b.tanks[at.HEIGHT, i, lane])
        for lane in range(b.n):
            b.lanes[at.SPILLED, lane] += work[at.FLOW, 0, lane]
        link = b.parts[at.OVERFLOW_LINK, i]
        if link >= 0:
            below = b.wiring[link, at.TARGET]
            for lane in range(b.n):
                share = b.links[at.SIZE, link, lane] * work[at.FLOW, 0, lane]
                b.tanks[at.LEVEL, below, lane] += share * b.tanks[at.PER_AREA, below, lane]
