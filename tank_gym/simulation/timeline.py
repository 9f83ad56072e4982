"""Applying set-point changes and disturbances when their time comes."""

from collections.abc import Sequence

import numpy as np

from tank_gym.compiling.tracing import Address, Pack, Records, Variable, anywhere, call_rarely, counting, double, when
from tank_gym.scenario import events, shapes
from tank_gym.simulation.hydraulics import spill
from tank_gym.simulation.integrals import TAIL_SHARE, note_setpoint_change
from tank_gym.simulation.layout import DISTURBED_FIELDS, INSTANT, Block
from tank_gym.simulation.structure import Structure

# A disturbance climbs its ramp in this many equal stairs, whatever dt is.
_STAIRS = 200


def apply_due_events(block: Block) -> None:
    with when(anywhere(block.clock + INSTANT >= block.next_event), likely=False):
        call_rarely(_refresh, block.addresses, block.structure)


def _refresh(addresses: Sequence[Address], structure: Structure) -> None:
    """In the lanes that are due, rebuild all that events change from the undisturbed values, and find the next time."""
    block = Block(structure, addresses)
    now = block.clock + INSTANT
    due = now >= block.next_event
    block.next_event = np.where(due, np.inf, block.next_event)
    _undisturb(block, due)
    _change_setpoints(block, due, now)
    for number in counting(block.constants.disturbances) if structure.disturbances else ():
        event = block.arrays.disturbances[number]
        _expect(block, due & (now < event.start), event.start)
        with when(anywhere(active := due & (now >= event.start) & (now < event.end))):
            _disturb(block, active, event, block.constants.changes * len(structure.controlled) + number, now)
    block.refreshed = np.where(due, now, block.refreshed)
    block.size, block.outlets = [np.maximum(size, 0.0) for size in block.size], 0.0
    for link in structure.level_driven_links:
        block.outlets[link.source] += double(block.size[link.number]) * block.per_area[link.source]
    if events.POUR in structure.disturbances:
        spill(block)


def _expect(block: Block, lanes: Pack, time: Pack) -> None:
    block.next_event = np.where(lanes, np.minimum(block.next_event, time), block.next_event)


def _undisturb(block: Block, due: Pack) -> None:
    for name, calm in {"extra_inflow": 0.0, "bias": 0.0, "kept": 1.0, "lost": 0.0, "slope": 0.0}.items():
        if name in block:
            block[name] = [np.where(due, calm, value) for value in block[name]]
    block.size = [np.where(due, *pair) for pair in zip(block.base_size, block.size, strict=True)]
    block.setpoint = [np.where(due, *pair) for pair in zip(block.first_setpoint, block.setpoint, strict=True)]


def _change_setpoints(block: Block, due: Pack, now: Pack) -> None:
    since, until = Variable(np.zeros_like(now)), Variable(np.zeros_like(now) + block.constants.duration)
    for number in counting(block.constants.changes):
        change = block.arrays.changes[number]
        start = change.start
        _expect(block, due & (now < start), start)
        until.value = np.where(now < start, np.minimum(until.value, start), until.value)
        since.value = np.where(now < start, since.value, np.maximum(since.value, start))
        with when(anywhere(active := due & (now >= start))):
            with when(anywhere(is_new := active & (block.refreshed < start))):
                for j, size in enumerate(change.size):
                    note_setpoint_change(block, is_new & (abs(size) > 0.0), j, size)
            share = _ramp(block, active & (now < start + change.ramp), change) if block.structure.has_ramps else 1.0
            for j, size in enumerate(change.size):
                block.setpoint.put(j, active, block.setpoint[j] + size * share)
    block.tail_from = np.where(due, until.value - TAIL_SHARE * (until.value - since.value), block.tail_from)


def _ramp(block: Block, ramping: Pack, change: Records) -> Pack:
    """Add to the slopes of the set-points, and return the share of the change that they have reached."""
    start, ramp, reached = change.start, change.ramp, Variable(np.zeros_like(block.clock) + 1)
    with when(anywhere(straight := ramping & (change.waves == 0))):
        reached.value = np.where(straight, (block.clock - start) / ramp, reached.value)
        _expect(block, straight, start + ramp)
        for j, size in enumerate(change.size):
            block.slope.put(j, straight, block.slope[j] + size / ramp)
    if block.structure.has_waves:
        with when(anywhere(waving := ramping & (change.waves > 0))):
            share, rate, piece_ends = shapes.wave(start, ramp, change.waves, block.clock, INSTANT)
            reached.value = np.where(waving, share, reached.value)
            _expect(block, waving, piece_ends)
            for j, size in enumerate(change.size):
                block.slope.put(j, waving, block.slope[j] + size * rate)
    return reached.value


def _disturb(block: Block, active: Pack, event: Records, row: Pack, now: Pack) -> None:
    """Apply a disturbance, which stands in this `row` of its episode's table, in the lanes where it is under way."""
    start, ramp, reached = event.start, event.ramp, Variable(event.size)
    _expect(block, active, event.end)
    with when(anywhere(ramping := active & (now < start + ramp))):
        stair = np.floor((now - start) / ramp * _STAIRS)
        reached.value = np.where(ramping, event.size * ((stair + 0.5) / _STAIRS), event.size)
        _expect(block, ramping, start + (stair + 1) * ramp / _STAIRS)
    for kind in block.structure.disturbances:
        lanes, size, field = active & (event.kind == kind), reached.value, block[DISTURBED_FIELDS[kind]]
        with when(anywhere(lanes)):
            if kind == events.RANDOM_INFLOW:
                share, stair_ends = shapes.wander(start, event.period, block.key, row, now)
                size *= share
                _expect(block, lanes, stair_ends)
            for part in counting(field.count):
                if kind == events.PUMP_LOSS:
                    changed = field[part] * np.maximum(1 - size, 0.0)
                elif kind == events.POUR:
                    changed = np.maximum(
                        field[part] + np.where(block.refreshed < start, size, 0.0) * block.per_area[part], 0.0
                    )
                else:
                    changed = field[part] + size
                field.put(part, lanes & (event.target == part), changed)
