"""Trying random pump settings until their steady state suits an episode, as traced code."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tank_gym.compiling.tracing import (
    Address,
    Memory,
    Pack,
    Records,
    RowArray,
    Variable,
    anywhere,
    as_long_as,
    counting,
    either,
    lane_numbers,
    when,
)
from tank_gym.plant.links import effective_setting
from tank_gym.plant.newton import WIDTH, Balance, Problem, settle
from tank_gym.scenario import events, randomness

# A share of the way from a pump's limit to its operating setting. Under a disturbance half of it is enough.
PUMP_MARGIN = 0.2
LEAST_STEP = 0.1  # some controlled level moves by this share of its height

# A plant with little room first loses the least step, then draws ever closer to its operating point.
_TRIES_WITH_STEP = 2000
_TRIES = 2300


class Search(NamedTuple):
    """What the code is compiled for."""

    problem: Problem  # with the controlled tanks pinned
    room: np.dtype[Any]


def try_until_found(search: Search, addresses: Sequence[Address], episodes: Pack, stream: Pack, heeded: Pack) -> None:
    """Fill in each episode's levels and pumps, and whether they suit it. It has `heeded` rows of disturbances.

    A lane that is done with an episode goes on to its next one, so none waits for the others.
    """
    problem, (room_at, *inputs, seeds_at, levels_at, pumps_at, found_at) = search.problem, addresses
    room = Memory(room_at, search.room)[0]
    columns = len(problem.wiring), problem.pumps, events.COLUMNS, len(problem.pinned)
    sizes, gains, disturbances, previous = map(RowArray, inputs, columns)
    episode = Variable(lane_numbers(WIDTH))
    attempt = Variable(np.zeros_like(episode.value))
    with as_long_as(lambda: anywhere(episode.value < episodes)):
        live, row = episode.value < episodes, np.minimum(episode.value, episodes - 1)
        settings = _settings(room, RowArray(seeds_at, dtype=np.uint64)[row][0], stream, attempt.value)
        gain, zeros = gains[row], [np.zeros_like(settings[0])] * problem.tanks
        flows = [
            gain[p] * effective_setting(np.maximum(setting, 0.0), room.dead_zone[p], 0.0)
            for p, setting in enumerate(settings)
        ]
        settled, calm = settle(problem.pinning([], []), Balance(sizes[row], zeros, zeros, flows), live)
        levels = [root * root for root in calm.roots]
        clearance = _clearance(room, levels)
        is_step = either(
            abs(levels[i] - before) / room.scale[i] >= LEAST_STEP
            for i, before in zip(problem.pinned, previous[row], strict=True)
        )
        is_choice = is_step & (room.clearance[0] <= clearance) & (clearance <= room.clearance[1])
        is_choice |= attempt.value >= _TRIES_WITH_STEP
        suits = Variable(settled & is_choice & _fits(problem, room, calm, room.calm))
        with when(anywhere(suits.value)):
            suits.value = _survives(problem, room, calm, gain, suits.value, _Heeded(disturbances, row * heeded, heeded))
        done = live & (suits.value | (attempt.value >= _TRIES))
        with when(anywhere(done)):
            RowArray(levels_at, problem.tanks).put(row, done, levels)
            RowArray(pumps_at, problem.pumps).put(row, done, settings)
            RowArray(found_at).put(row, done, [np.where(suits.value, 1.0, 0.0)])
        episode.value = np.where(done, episode.value + WIDTH, episode.value)
        attempt.value = np.where(done, 0, attempt.value + 1)


def _settings(room: Records, seed: Pack, stream: Pack, attempt: Pack) -> list[Pack]:
    left = np.minimum(1.0, (_TRIES - attempt) / float(_TRIES - _TRIES_WITH_STEP))
    spread, key, settings = left * left * left, randomness.to_key(seed), []
    for p, (lowest, operating, highest) in enumerate(zip(room.lowest, room.operating, room.highest, strict=True)):
        index = (attempt * room.lowest.count + p).astype(np.uint64)
        drawn = lowest + randomness.to_unit(randomness.random_bits(key, stream.astype(np.uint64), index)) * (
            highest - lowest
        )
        settings.append(operating + spread * (1 - PUMP_MARGIN) * (drawn - operating))
    return settings


def _fits(problem: Problem, room: Records, balance: Balance, bounds: Memory) -> Pack:
    levels = [root * root for root in balance.roots]
    fit = _clearance(room, levels) >= 0
    for i, (root, level) in enumerate(zip(balance.roots, levels, strict=True)):
        fit &= (root > -1e-6) & (level <= bounds[1][i])
    for i in problem.pinned:
        fit &= levels[i] >= bounds[0][i]
    return fit


def _clearance(room: Records, levels: list[Pack]) -> Pack:
    gaps = (np.minimum(level - room.limits[0][i], room.limits[1][i] - level) for i, level in enumerate(levels))
    return functools.reduce(np.minimum, gaps)


class _Heeded(NamedTuple):
    """The disturbances of each lane's episode."""

    table: RowArray
    first: Pack
    rows: Pack


def _survives(problem: Problem, room: Records, calm: Balance, gain: list[Pack], lanes: Pack, heeded: _Heeded) -> Pack:
    """Where the controlled levels can be held as each disturbance starts or ends, with all then at work."""
    surviving = Variable(lanes)
    for edge in counting(2 * heeded.rows):
        event = heeded.table[heeded.first + (edge >> 1)]
        time = np.where(edge & 1 == 0, event[events.START], event[events.END])
        any_active, disturbed, kept, lost = _disturb(problem, calm, heeded, time)
        with when(anywhere(tested := surviving.value & any_active)):
            settled, held = settle(problem, disturbed, tested)
            holds = settled & _fits(problem, room, held, room.disturbed)
            for p, operating in enumerate(room.operating):
                swing = (held.flows[p] + lost[p]) / (kept[p] * gain[p]) + room.dead_zone[p] - operating
                limit = np.where(swing > 0, room.highest[p], room.lowest[p])
                holds &= (kept[p] > 0) & ~(abs(swing) > (1 - PUMP_MARGIN / 2) * abs(limit - operating))
            surviving.value &= holds | ~tested
    return surviving.value


def _disturb(
    problem: Problem, calm: Balance, heeded: _Heeded, time: Pack
) -> tuple[Pack, Balance, list[Pack], list[Pack]]:
    """Whether anything is at work then, the balance, the share of its flow that each pump keeps, and what it loses."""
    zero = np.zeros_like(time)
    any_active, size, inflow = Variable(zero > 0), Variable(calm.size), Variable(calm.inflow)
    kept, lost = Variable([zero + 1] * problem.pumps), Variable([zero] * problem.pumps)
    for row in counting(heeded.rows):
        kind, target, start, end, _, amount, _ = heeded.table[heeded.first + row]
        active = (start <= time) & (time < end)
        any_active.value |= active
        for own_kind, parts, changed in (
            (events.OUTLET, size, [np.maximum(each + amount, 0.0) for each in size.value]),
            (events.INFLOW, inflow, [each + amount for each in inflow.value]),
            (events.PUMP_LOSS, kept, [each * (1 - amount) for each in kept.value]),
            (events.PUMP_FLOW_LOSS, lost, [each + amount for each in lost.value]),
        ):
            lanes, pairs = active & (kind == own_kind), enumerate(zip(changed, parts.value, strict=True))
            parts.value = [np.where(lanes & (target == number), *pair) for number, pair in pairs]
    return any_active.value, calm._replace(size=size.value, inflow=inflow.value), kept.value, lost.value
