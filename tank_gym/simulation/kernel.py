"""One control period for every lane of a block. This and all that it calls is traced, once for each structure."""

from collections.abc import Sequence

import numpy as np

from tank_gym.compiling.tracing import (
    Address,
    Memory,
    Pack,
    RowArray,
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
from tank_gym.simulation import hidden, hydraulics, integrals, pumping, sensing, timeline
from tank_gym.simulation.layout import INSTANT, Block
from tank_gym.simulation.structure import Structure


def play(
    structure: Structure,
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
    origin, width = Block(structure, state), structure.width
    constants = origin.constants
    for turn in counting(blocks):
        k = first + way * turn
        block, following = origin.ahead(k), origin.ahead(k + way)
        lanes = np.minimum(k * width + lane_numbers(width), constants.lanes - 1)
        for step in counting(np.maximum(steps, 1)):
            before, effort = integrals.Totals.of(block), Variable(np.zeros_like(block.clock))
            with when(steps > 0, likely=True):
                effort.value = _command(
                    block, RowArray(actions, len(structure.pumps), np.float32)[step * constants.lanes + lanes]
                )
                _advance(block, following, period + step)
            with when(steps == 0, likely=False):
                timeline.apply_due_events(block)
            rows = _report(block, before, effort.value)
            _output(block, report, np.float64, (slot + step) * len(rows), k).assign(rows)
        with following.arrays.busy.prefetching(0):
            sensing.observe(block, _output(block, observations, np.float32, slot * constants.entries, k))


def _output(block: Block, address: Address, dtype: type, first_row: Pack, k: Pack) -> Memory:
    """The rows of an array `[row, lane]`, where they cross block `k`."""
    pack, length = (dtype, (block.structure.width,)), block.constants.blocks
    return Memory(Memory(address, pack).address_of(first_row * length + k), pack, block.structure.width, spacing=length)


def _command(block: Block, actions: list[Pack]) -> Pack:
    """Set the pumps' commands, and return their travel as a share of their ranges."""
    constants, shares = block.constants, []
    for p, given in enumerate(actions):
        action = double(np.clip(given, -1.0, 1.0))
        command = 0.5 * (constants.lowest[p] * (1 - action) + constants.highest[p] * (1 + action))
        travel = abs(command - block.command[p])
        block.command[p] = command
        block.travel += travel
        block.energy += command * command * constants.energy_scale[p]
        shares.append(travel * constants.per_range[p])
    saturated = either(abs(action) >= 1.0 for action in actions)
    with when(anywhere(saturated)):
        block.saturated += np.where(saturated, constants.dt, 0.0)
    effort = total(shares)
    block.effort += effort
    return effort


def _advance(block: Block, following: Block, period: Pack) -> None:
    constants = block.constants
    queued = hidden.queue_commands(block, period) if block.structure.has_hidden else None
    head = Variable(period * constants.inner_steps % constants.pipe_slots) if block.structure.pipes else None
    for inner in counting(constants.inner_steps):
        until = (block.steps + double(inner + 1) / constants.inner_steps) * constants.dt
        commands = [each.arriving(block, inner) for each in queued] if queued else list(block.command)
        arriving = pumping.empty_pipes(block, following, head.value) if head else {}
        sent = _flow_until(block, until, pumping.drive_pumps(block, commands), arriving)
        if block.structure.has_hidden:
            hidden.lag_sensors(block)
        if head:
            pumping.fill_pipes(block, following, head.value, sent)
            head.value = np.where(head.value + 1 < constants.pipe_slots, head.value + 1, 0)
        block.clock = until
    block.steps += 1


def _flow_until(block: Block, until: Pack, deliveries: list[Pack], arriving: dict[int, Pack]) -> list[Pack]:
    """Take the Runge-Kutta steps of one inner step, and return the volume sent into each pipe."""
    sent = Variable([np.zeros_like(delay) for delay in block.delay])
    # Lanes that have arrived take steps of zero length until the rest have.
    with as_long_as(lambda: anywhere(until - block.clock > 0.5 * INSTANT)):
        left, supply = np.minimum(until, block.next_event) - block.clock, pumping.supply(block, deliveries, arriving)
        move = hydraulics.advance(block, np.where(left > 0.5 * INSTANT, left, 0.0), supply)
        pumping.count_moved(block, move.step, move.flows, sent)
        integrals.integrate_errors(block, move)
        integrals.integrate_violation(block, move)
        timeline.apply_due_events(block)
    return sent.value


def _report(block: Block, before: integrals.Totals, effort: Pack) -> list[Pack]:
    """The rows that `layout` names."""
    after, constants = integrals.Totals.of(block), block.constants
    violation = after.violation - before.violation
    earned = (before.index - after.index - constants.violation_price * violation) * constants.per_reward_scale
    cost = after.spilled - before.spilled + violation
    return [block.clock, earned - constants.effort_weight * effort, cost, *block.level, *block.setpoint, *block.command]
