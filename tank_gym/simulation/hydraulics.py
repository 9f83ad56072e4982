"""The tanks' physics: one Runge-Kutta step, which every lane sizes for itself."""

import math

import numpy as np

from tank_gym.compiling import compiled, seldom, spliced
from tank_gym.compiling.packs import Pack, anywhere, single, where
from tank_gym.plant.network import COUPLING, ORIFICE
from tank_gym.simulation import layout as at
from tank_gym.simulation.layout import Block
from tank_gym.simulation.pumping import undelayed

# Square roots bend sharply near zero, so a step changes a head by a limited share of itself: by all of it in a
# nearly empty tank, where that is little, and by a third at 25 cm. Heads under _LEAST_HEAD (cm) count as that.
_CAUTION = 0.4
_LEAST_HEAD = 0.01
_MOST_PIECES = 1e5


@spliced
def advance(b: Block, left: Pack) -> Pack:
    """Move each lane's levels on by up to `left` seconds, and return by how many."""
    work, full = b.scratch, False
    for i in range(b.tank_count):
        work[at.BEFORE, i] = single(b.tanks[at.LEVEL, i])
        full |= anywhere(work[at.BEFORE, i] >= b.vessels[at.RIM, i])
    span = single(left)
    over = _flows(b, span, 0, full)
    step, pieces = left, span * _urgency(b, span)
    if anywhere(pieces > 1.0):
        step = left / float(min(max(np.ceil(pieces), 1.0), _MOST_PIECES))
        span = single(step)
    for stage in range(1, 4):
        over += _flows(b, span, stage, full)
    overdrawn = span < 0.0
    for i in range(b.tank_count):
        work[at.RISE, i] = span * work[at.GAINED, i] * b.vessels[at.PER_AREA, i]
        overdrawn |= work[at.BEFORE, i] + work[at.RISE, i] < 0.0
    if anywhere(overdrawn):
        _ration(b, span, overdrawn)
    brims = False
    for i in range(b.tank_count):
        b.tanks[at.LEVEL, i] = level = max(b.tanks[at.LEVEL, i] + float(work[at.RISE, i]), 0.0)
        brims |= anywhere(single(level) >= b.vessels[at.RIM, i])  # which spares reading the exact height
    if full:
        b.lanes[at.SPILLED] += float(where(overdrawn, 0.0, span * over))
    if brims:
        spill(b)
    return step


@compiled
def _flows(b: Block, step: Pack, stage: int, any_full: bool) -> Pack:
    """One stage: the NET flow into each tank, added to the weighted sums GAINED and MOVED.

    Returns the stage's weighted flow over the rims.
    """
    work, lead = b.scratch, step * (1.0 if stage == 3 else 0.5)
    for i in range(b.tank_count):
        level = work[at.BEFORE, i]
        if stage > 0:
            level += lead * b.vessels[at.PER_AREA, i] * work[at.NET, i]
            level = min(max(level, 0.0), b.vessels[at.RIM, i])
        work[at.STAGE, i] = level
        work[at.ROOT, i] = math.sqrt(level)
        work[at.NET, i] = work[at.SUPPLY, i]
    for link in range(b.feed_count, len(b.wiring)):
        kind, source, target = b.wiring[link, at.KIND], b.wiring[link, at.SOURCE], b.wiring[link, at.TARGET]
        if kind == ORIFICE:
            drive = work[at.ROOT, source]
        elif kind == COUPLING:
            head = work[at.STAGE, source] - work[at.STAGE, target]
            drive = math.copysign(math.sqrt(abs(head)), head)
        else:
            drive = _surplus(b, source)
        flow = b.links[at.SIZE, link] * drive
        _add_stage(b, at.MOVED, link, flow, stage)
        work[at.NET, source] -= flow
        if target < b.tank_count and b.wiring[link, at.NEWEST] < 2:  # or else none of it arrives yet
            work[at.NET, target] += undelayed(b, link, flow)
    over = 0.0 * step
    for i in range(b.tank_count):
        if any_full:
            surplus = _surplus(b, i)
            work[at.NET, i] -= surplus
            over += surplus
        _add_stage(b, at.GAINED, i, work[at.NET, i], stage)
    return over * _weight(stage)


@compiled
def _weight(stage: int) -> float:
    return 1 / 3 if 0 < stage < 3 else 1 / 6


@compiled
def _add_stage(b: Block, field: int, part: int, flow: Pack, stage: int) -> None:
    weighted = flow * _weight(stage)
    b.scratch[field, part] = b.scratch[field, part] + weighted if stage > 0 else weighted


@compiled
def _surplus(b: Block, i: int) -> Pack:
    """The net inflow of a tank that stands at its rim."""
    full = min(b.scratch[at.BEFORE, i], b.scratch[at.STAGE, i]) >= b.vessels[at.RIM, i]
    return where(full, max(b.scratch[at.NET, i], 0.0), 0.0)


@compiled
def _urgency(b: Block, left: Pack) -> Pack:
    """The steps that a second needs, judged from the first stage."""
    work, urgency = b.scratch, 0.0 * left
    for i in range(b.tank_count):
        work[at.FIRST_NET, i] = work[at.NET, i]
        rate = abs(work[at.NET, i]) * b.vessels[at.PER_AREA, i]
        root = max(work[at.ROOT, i], math.sqrt(_LEAST_HEAD))
        turnover = max(rate, b.vessels[at.OUTLETS, i] * root)
        demand = turnover * (1 + _CAUTION * root)
        if anywhere(demand * left > 0.99 * root * root):  # or else one step will do, and dividing is slow
            urgency = max(urgency, demand / (root * root))
        # The outflow has a kink where the level meets the rim, so the step should end close to it.
        room = b.vessels[at.RIM, i] - work[at.STAGE, i]
        meets_rim = (room > 0.0) & (work[at.NET, i] > 0.0) & (rate * left > room)
        if anywhere(meets_rim):
            urgency = max(urgency, where(meets_rim, rate / (room + _LEAST_HEAD), 0.0))
    for link in range(b.feed_count, len(b.wiring)):
        kind, source, target = b.wiring[link, at.KIND], b.wiring[link, at.SOURCE], b.wiring[link, at.TARGET]
        if kind == COUPLING:
            here, there = b.vessels[at.PER_AREA, source], b.vessels[at.PER_AREA, target]
            head = max(abs(work[at.STAGE, source] - work[at.STAGE, target]), _LEAST_HEAD)
            rate = abs(work[at.NET, source] * here - work[at.NET, target] * there)
            outlets = b.links[at.SIZE, link] * (here + there)
            # However fast the head of a weak coupling moves, it bends the levels little.
            turning = min(rate / head, 12 * math.sqrt(outlets * math.sqrt(rate)))
            urgency = max(urgency, max(turning, 2 * outlets / math.sqrt(head)))
    return urgency


@seldom
def _ration(b: Block, step: Pack, overdrawn: Pack) -> None:
    """Redo the step in lanes that overdrew a tank, with no tank giving more than it had."""
    work = b.scratch
    for i in range(b.tank_count + 1):
        work[at.SPARE, i] = 0.0
    for link in range(b.feed_count, len(b.wiring)):
        work[at.SPARE, b.wiring[link, at.SOURCE]] += step * max(work[at.MOVED, link], 0.0)
        work[at.SPARE, b.wiring[link, at.TARGET]] -= step * min(work[at.MOVED, link], 0.0)
    for i in range(b.tank_count):
        held = max(work[at.BEFORE, i] / b.vessels[at.PER_AREA, i] + step * work[at.SUPPLY, i], 0.0)
        work[at.SPARE, i] = where(overdrawn & (work[at.SPARE, i] > held), held / work[at.SPARE, i], 1.0)
        work[at.GAINED, i] = work[at.SUPPLY, i]
    for link in range(b.feed_count, len(b.wiring)):
        source, target, moved = b.wiring[link, at.SOURCE], b.wiring[link, at.TARGET], work[at.MOVED, link]
        work[at.MOVED, link] = moved = moved * where(moved < 0.0, work[at.SPARE, target], work[at.SPARE, source])
        work[at.GAINED, source] -= moved
        work[at.GAINED, target] += undelayed(b, link, moved)
    for i in range(b.tank_count):
        work[at.RISE, i] = where(overdrawn, step * work[at.GAINED, i] * b.vessels[at.PER_AREA, i], work[at.RISE, i])


@seldom
def spill(b: Block) -> None:
    """Take off what stands above each rim, and pass on an overflow's share of it."""
    for place in range(b.tank_count):
        i = b.parts[at.FALLING, place]
        level, height = b.tanks[at.LEVEL, i], b.tanks[at.HEIGHT, i]
        if anywhere(level > height):
            volume = single(max(level - height, 0.0)) / b.vessels[at.PER_AREA, i]
            b.tanks[at.LEVEL, i] = min(level, height)
            b.lanes[at.SPILLED] += float(volume)
            link = b.parts[at.OVERFLOW_LINK, i]
            if link >= 0:
                below = b.wiring[link, at.TARGET]
                b.tanks[at.LEVEL, below] += float(b.links[at.SIZE, link] * volume * b.vessels[at.PER_AREA, below])
