"""One control period for every lane of a block. This and all that it calls is traced, once for each blueprint."""

from collections.abc import Sequence

import numpy as np

from tank_gym.compiling.tracing import (
    Address,
    Memory,
    Pack,
    Table,
    Variable,
    anywhere,
    as_long_as,
    counting,
    double,
    either,
    lane_numbers,
    total,
    when,
)
from tank_gym.simulation import hidden, hydraulics, pumping, sensing, tally, timeline
from tank_gym.simulation.blueprint import Blueprint
from tank_gym.simulation.layout import INSTANT, Block


def play(
    plan: Blueprint,
    addresses: Sequence[Address],
    first: Pack,
    way: Pack,
    blocks: Pack,
    period: Pack,
    steps: Pack,
    slot: Pack,
) -> None:
    """Play so many steps in so many blocks, from the `first` on, and going up or down by `way`. See `running.run`."""
    *state, actions, observations, report = addresses
    origin, width = Block(plan, state), plan.width
    rig = origin.rig
    for turn in counting(blocks):
        k = first + way * turn
        b, following = origin.ahead(k), origin.ahead(k + way)
        lanes = np.minimum(k * width + lane_numbers(width), rig.lanes - 1)
        for step in counting(np.maximum(steps, 1)):
            before, effort = tally.Totals.of(b), Variable(np.zeros_like(b.clock))
            with when(steps > 0, likely=True):
                effort.value = _command(b, Table(actions, len(plan.pumps), np.float32)[step * rig.lanes + lanes])
                _advance(b, following, period + step)
            with when(steps == 0, likely=False):
                timeline.apply_due_events(b)
            rows = _report(b, before, effort.value)
            _output(b, report, np.float64, (slot + step) * len(rows), k).assign(rows)
        with following.arrays.busy.prefetching(0):
            sensing.observe(b, _output(b, observations, np.float32, slot * rig.entries, k))


def _output(b: Block, address: Address, dtype: type, first_row: Pack, k: Pack) -> Memory:
    """The rows of an array `[row, lane]`, where they cross block `k`."""
    pack, length = (dtype, (b.plan.width,)), b.rig.blocks
    return Memory(Memory(address, pack).address_of(first_row * length + k), pack, b.plan.width, spacing=length)


def _command(b: Block, actions: list[Pack]) -> Pack:
    """Set the pumps' commands, and return their travel as a share of their ranges."""
    rig, shares = b.rig, []
    for p, given in enumerate(actions):
        action = double(np.clip(given, -1.0, 1.0))
        command = 0.5 * (rig.lowest[p] * (1 - action) + rig.highest[p] * (1 + action))
        travel = abs(command - b.command[p])
        b.command[p] = command
        b.travel += travel
        b.energy += command * command * rig.energy_scale[p]
        shares.append(travel * rig.per_range[p])
    saturated = either(abs(action) >= 1.0 for action in actions)
    with when(anywhere(saturated)):
        b.saturated += np.where(saturated, rig.dt, 0.0)
    effort = total(shares)
    b.effort += effort
    return effort


def _advance(b: Block, following: Block, period: Pack) -> None:
    rig = b.rig
    queued = hidden.queue_commands(b, period) if b.plan.has_hidden else None
    head = Variable(period * rig.inner_steps % rig.pipe_slots) if b.plan.pipes else None
    for inner in counting(rig.inner_steps):
        until = (b.steps + double(inner + 1) / rig.inner_steps) * rig.dt
        commands = [each.arriving(b, inner) for each in queued] if queued else list(b.command)
        arriving = pumping.empty_pipes(b, following, head.value) if head else {}
        sent = _flow_until(b, until, pumping.drive_pumps(b, commands), arriving)
        if b.plan.has_hidden:
            hidden.lag_sensors(b)
        if head:
            pumping.fill_pipes(b, following, head.value, sent)
            head.value = np.where(head.value + 1 < rig.pipe_slots, head.value + 1, 0)
        b.clock = until
    b.steps += 1


def _flow_until(b: Block, until: Pack, deliveries: list[Pack], arriving: dict[int, Pack]) -> list[Pack]:
    """Take the Runge-Kutta steps of one inner step, and return the volume sent into each pipe."""
    sent = Variable([np.zeros_like(delay) for delay in b.delay])
    # Lanes that have arrived take steps of zero length until the rest have.
    with as_long_as(lambda: anywhere(until - b.clock > 0.5 * INSTANT)):
        left, supply = np.minimum(until, b.next_event) - b.clock, pumping.supply(b, deliveries, arriving)
        move = hydraulics.advance(b, np.where(left > 0.5 * INSTANT, left, 0.0), supply)
        pumping.count_moved(b, move.step, move.flows, sent)
        tally.tally_errors(b, move)
        tally.tally_violation(b, move)
        timeline.apply_due_events(b)
    return sent.value


def _report(b: Block, before: tally.Totals, effort: Pack) -> list[Pack]:
    """The rows that `layout` names."""
    after, rig = tally.Totals.of(b), b.rig
    violation = after.violation - before.violation
    earned = (before.index - after.index - rig.violation_price * violation) * rig.per_reward_scale
    cost = after.spilled - before.spilled + violation
    return [b.clock, earned - rig.effort_weight * effort, cost, *b.level, *b.setpoint, *b.command]
