"""Applying set-point changes and disturbances when their time comes."""

from collections.abc import Sequence

import numpy as np

from tank_gym.compiling.tracing import Address, Pack, Records, Variable, anywhere, counting, double, seldom, when
from tank_gym.scenario import events, shapes
from tank_gym.simulation.blueprint import Blueprint
from tank_gym.simulation.hydraulics import spill
from tank_gym.simulation.layout import DISTURBED_FIELDS, INSTANT, Block
from tank_gym.simulation.tally import TAIL_SHARE, note_setpoint_change

# A disturbance climbs its ramp in this many equal stairs, whatever dt is.
_STAIRS = 200


def apply_due_events(b: Block) -> None:
    with when(anywhere(b.clock + INSTANT >= b.next_event), likely=False):
        seldom(_refresh, b.addresses, b.plan)


def _refresh(addresses: Sequence[Address], plan: Blueprint) -> None:
    """In the lanes that are due, rebuild all that events change from the undisturbed values, and find the next time."""
    b = Block(plan, addresses)
    now = b.clock + INSTANT
    due = now >= b.next_event
    b.next_event = np.where(due, np.inf, b.next_event)
    _undisturb(b, due)
    _change_setpoints(b, due, now)
    for number in counting(b.rig.disturbances) if plan.disturbances else ():
        event = b.arrays.disturbances[number]
        _expect(b, due & (now < event.start), event.start)
        with when(anywhere(active := due & (now >= event.start) & (now < event.end))):
            _disturb(b, active, event, b.rig.changes * len(plan.controlled) + number, now)
    b.refreshed = np.where(due, now, b.refreshed)
    b.size, b.outlets = [np.maximum(size, 0.0) for size in b.size], 0.0
    for link in plan.level_driven_links:
        b.outlets[link.source] += double(b.size[link.number]) * b.per_area[link.source]
    if events.POUR in plan.disturbances:
        spill(b)


def _expect(b: Block, lanes: Pack, time: Pack) -> None:
    b.next_event = np.where(lanes, np.minimum(b.next_event, time), b.next_event)


def _undisturb(b: Block, due: Pack) -> None:
    for name, calm in {"extra_inflow": 0.0, "bias": 0.0, "kept": 1.0, "lost": 0.0, "slope": 0.0}.items():
        if name in b:
            b[name] = [np.where(due, calm, value) for value in b[name]]
    b.size = [np.where(due, *pair) for pair in zip(b.base_size, b.size, strict=True)]
    b.setpoint = [np.where(due, *pair) for pair in zip(b.first_setpoint, b.setpoint, strict=True)]


def _change_setpoints(b: Block, due: Pack, now: Pack) -> None:
    since, until = Variable(np.zeros_like(now)), Variable(np.zeros_like(now) + b.rig.duration)
    for number in counting(b.rig.changes):
        change = b.arrays.changes[number]
        start = change.start
        _expect(b, due & (now < start), start)
        until.value = np.where(now < start, np.minimum(until.value, start), until.value)
        since.value = np.where(now < start, since.value, np.maximum(since.value, start))
        with when(anywhere(active := due & (now >= start))):
            with when(anywhere(is_new := active & (b.refreshed < start))):
                for j, size in enumerate(change.size):
                    note_setpoint_change(b, is_new & (abs(size) > 0.0), j, size)
            share = _ramp(b, active & (now < start + change.ramp), change) if b.plan.has_ramps else 1.0
            for j, size in enumerate(change.size):
                b.setpoint.put(j, active, b.setpoint[j] + size * share)
    b.tail_from = np.where(due, until.value - TAIL_SHARE * (until.value - since.value), b.tail_from)


def _ramp(b: Block, ramping: Pack, change: Records) -> Pack:
    """Add to the slopes of the set-points, and return the share of the change that they have reached."""
    start, ramp, reached = change.start, change.ramp, Variable(np.zeros_like(b.clock) + 1)
    with when(anywhere(straight := ramping & (change.waves == 0))):
        reached.value = np.where(straight, (b.clock - start) / ramp, reached.value)
        _expect(b, straight, start + ramp)
        for j, size in enumerate(change.size):
            b.slope.put(j, straight, b.slope[j] + size / ramp)
    if b.plan.has_waves:
        with when(anywhere(waving := ramping & (change.waves > 0))):
            share, rate, piece_ends = shapes.wave(start, ramp, change.waves, b.clock, INSTANT)
            reached.value = np.where(waving, share, reached.value)
            _expect(b, waving, piece_ends)
            for j, size in enumerate(change.size):
                b.slope.put(j, waving, b.slope[j] + size * rate)
    return reached.value


def _disturb(b: Block, active: Pack, event: Records, row: Pack, now: Pack) -> None:
    """Apply a disturbance, which stands in this `row` of its episode's table, in the lanes where it is under way."""
    start, ramp, reached = event.start, event.ramp, Variable(event.size)
    _expect(b, active, event.end)
    with when(anywhere(ramping := active & (now < start + ramp))):
        stair = np.floor((now - start) / ramp * _STAIRS)
        reached.value = np.where(ramping, event.size * ((stair + 0.5) / _STAIRS), event.size)
        _expect(b, ramping, start + (stair + 1) * ramp / _STAIRS)
    for kind in b.plan.disturbances:
        lanes, size, field = active & (event.kind == kind), reached.value, b[DISTURBED_FIELDS[kind]]
        with when(anywhere(lanes)):
            if kind == events.RANDOM_INFLOW:
                share, stair_ends = shapes.wander(start, event.period, b.key, row, now)
                size *= share
                _expect(b, lanes, stair_ends)
            for part in counting(field.count):
                if kind == events.PUMP_LOSS:
                    changed = field[part] * np.maximum(1 - size, 0.0)
                elif kind == events.POUR:
                    changed = np.maximum(field[part] + np.where(b.refreshed < start, size, 0.0) * b.per_area[part], 0.0)
                else:
                    changed = field[part] + size
                field.put(part, lanes & (event.target == part), changed)
