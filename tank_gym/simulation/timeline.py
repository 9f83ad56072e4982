"""Applying a lane's set-point changes and disturbances when their time comes."""

import math

from tank_gym.arrays import Array
from tank_gym.compiling import compiled, seldom
from tank_gym.compiling.packs import anywhere
from tank_gym.plant.network import COUPLING, ORIFICE
from tank_gym.scenario import events, shapes
from tank_gym.simulation import layout as at
from tank_gym.simulation.hydraulics import spill
from tank_gym.simulation.layout import Block
from tank_gym.simulation.tally import TAIL_SHARE, note_setpoint_change

# A disturbance climbs its ramp in this many equal stairs, whatever dt is.
_STAIRS = 200


@compiled
def apply_due_events(b: Block) -> None:
    if anywhere(b.lanes[at.CLOCK] + at.INSTANT >= b.lanes[at.NEXT_EVENT]):
        _refresh_due_lanes(b)


@seldom
def _refresh_due_lanes(b: Block) -> None:
    for lane in range(b.n):
        if b.lanes[at.CLOCK, lane] + at.INSTANT >= b.lanes[at.NEXT_EVENT, lane]:
            _refresh(b, lane)
    spill(b)


@compiled
def _refresh(b: Block, lane: int) -> None:
    """Rebuild all that events change from the undisturbed values, and find the next time to do so."""
    _undisturb(b, lane)
    now = b.lanes[at.CLOCK, lane] + at.INSTANT
    upcoming, since, until = math.inf, 0.0, b.settings[at.DURATION]
    for row, event in enumerate(b.events[lane]):
        start, is_setpoint = event[events.START], event[events.KIND] == events.SETPOINT
        if now < start:
            upcoming = min(upcoming, start)
            until = min(until, start) if is_setpoint else until
        elif now < event[events.END]:
            upcoming = min(upcoming, _apply(b, lane, row, event, now))
            since = max(since, start) if is_setpoint else since
    b.lanes[at.NEXT_EVENT, lane] = upcoming
    b.lanes[at.REFRESHED, lane] = now
    b.lanes[at.TAIL_FROM, lane] = until - TAIL_SHARE * (until - since)
    for link in range(len(b.wiring)):
        size, source = max(b.links[at.SIZE, link, lane], 0.0), b.wiring[link, at.SOURCE]
        b.links[at.SIZE, link, lane] = size
        if b.wiring[link, at.KIND] in (ORIFICE, COUPLING):
            b.vessels[at.OUTLETS, source, lane] += size * b.vessels[at.PER_AREA, source, lane]


@compiled
def _undisturb(b: Block, lane: int) -> None:
    for i in range(b.tank_count):
        b.vessels[at.EXTRA_INFLOW, i, lane] = b.vessels[at.BIAS, i, lane] = b.vessels[at.OUTLETS, i, lane] = 0.0
    for link in range(len(b.wiring)):
        b.links[at.SIZE, link, lane] = b.links[at.BASE_SIZE, link, lane]
    for p in range(b.pump_count):
        b.drives[at.KEPT, p, lane], b.drives[at.LOST, p, lane] = 1.0, 0.0
    for j in range(b.goal_count):
        b.goals[at.SETPOINT, j, lane], b.goals[at.SLOPE, j, lane] = b.goals[at.FIRST_SETPOINT, j, lane], 0.0


@compiled
def _apply(b: Block, lane: int, row: int, event: Array, now: float) -> float:
    """Apply an event that is under way, and return when its effect next changes."""
    kind, target, size = event[events.KIND], int(event[events.TARGET]), event[events.SIZE]
    start, ramp, changes = event[events.START], event[events.RAMP], event[events.END]
    is_new, ramping = b.lanes[at.REFRESHED, lane] < start, now < start + ramp
    if kind == events.SETPOINT:
        if is_new and size != 0.0:
            note_setpoint_change(b, lane, target, size)
        if ramping and event[events.PATTERN]:
            share, rate, changes = shapes.wave(event, b.lanes[at.CLOCK, lane], at.INSTANT)
            b.goals[at.SLOPE, target, lane] += size * rate
            size *= share
        elif ramping:
            b.goals[at.SLOPE, target, lane] += size / ramp
            size *= (b.lanes[at.CLOCK, lane] - start) / ramp
            changes = start + ramp
        b.goals[at.SETPOINT, target, lane] += size
        return changes
    if ramping:
        stair = math.floor((now - start) / ramp * _STAIRS)
        size *= (stair + 0.5) / _STAIRS
        changes = min(changes, start + (stair + 1) * ramp / _STAIRS)
    if kind == events.PUMP_LOSS:
        b.drives[at.KEPT, target, lane] *= max(1 - size, 0.0)
    elif kind == events.PUMP_FLOW_LOSS:
        b.drives[at.LOST, target, lane] += size
    elif kind == events.OUTLET:
        b.links[at.SIZE, target, lane] += size
    elif kind == events.INFLOW:
        b.vessels[at.EXTRA_INFLOW, target, lane] += size
    elif kind == events.RANDOM_INFLOW:
        share, stair_ends = shapes.wander(event, b.counters[at.SEED, lane], row, now)
        b.vessels[at.EXTRA_INFLOW, target, lane] += size * share
        changes = min(changes, stair_ends)
    elif kind == events.SENSOR_BIAS:
        b.vessels[at.BIAS, target, lane] += size
    elif is_new:
        poured = b.tanks[at.LEVEL, target, lane] + size * b.vessels[at.PER_AREA, target, lane]
        b.tanks[at.LEVEL, target, lane] = max(poured, 0.0)
    return changes
