"""Random steady states that a drawn plant can hold, with and without its disturbances."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling import compiled, unlocked_entry_point
from tank_gym.compiling.crew import side_by_side
from tank_gym.plant import Network, Plant
from tank_gym.plant.network import FEED, ORIFICE
from tank_gym.plant.steady import Balance, copy, settle, steady_state
from tank_gym.scenario import chance, events

# Margins are shares of a tank's height, and of the way from a pump's limit to its operating setting.
# Under a disturbance half of each is enough.
LEVEL_MARGIN = 0.1
PUMP_MARGIN = 0.2
LEAST_STEP = 0.1  # some controlled level moves by this share of its height

# A plant with little room first loses the least step, then draws ever closer to its operating point.
_TRIES_WITH_STEP = 2000
_TRIES = 2300
_WIDER_TRIES = 100  # among pump settings, and as many among levels


class Room(NamedTuple):
    """The limits that a steady state keeps clear of."""

    scale: Array  # of a step
    calm: Array  # [2, tank]: the lowest and highest level without a disturbance
    disturbed: Array
    lowest: Array
    operating: Array
    highest: Array
    dead_zone: Array
    limits: Array  # [2, tank]: the scenario's
    clearance: Array  # the least and the most cm between a level and its limit, for the closest of them

    @classmethod
    def of(cls, plant: Plant, limits: Array) -> "Room":
        pumps = plant.pump_onset, plant.operating_pumps, plant.pump_max, plant.network.dead_zone
        calm = level_bounds(plant)
        disturbed = np.outer([LEVEL_MARGIN / 2, 1 - LEVEL_MARGIN / 2], plant.heights)
        disturbed = np.array([np.minimum(disturbed[0], calm[0] / 2), np.maximum(disturbed[1], calm[1])])
        return cls(step_scales(plant), calm, disturbed, *pumps, limits, np.array([0, np.inf]))


def level_bounds(plant: Plant) -> Array:
    """`[2, tank]`: the range of a random steady state. The lower end holds for controlled tanks alone."""
    usual = [(LEVEL_MARGIN * tank.height, (1 - LEVEL_MARGIN) * tank.height) for tank in plant.spec.tanks.values()]
    return np.transpose([tank.range or own for tank, own in zip(plant.spec.tanks.values(), usual, strict=True)]).copy()


def step_scales(plant: Plant) -> Array:
    """What a step is measured against: a tank's height, or the height whose middle part its range would be."""
    spans = [
        np.ptp(tank.range) / (1 - 2 * LEVEL_MARGIN) if tank.range else tank.height for tank in plant.spec.tanks.values()
    ]
    return np.array(spans, float)


def draw_steady_states(
    plant: Plant,
    drawn: Network,
    disturbances: Array,
    seeds: Array,
    number: int,
    previous: Array,
    room: Room,
    widen: bool,
    threads: int = 1,
) -> tuple[Array, Array]:
    """The levels and pump settings of steady state `number` in each episode.

    `previous` holds the controlled levels before it. With `widen`, an episode that finds no step searches on.
    """
    levels, pumps = np.empty((len(seeds), drawn.tanks)), np.empty((len(seeds), drawn.pumps))
    found, movers = np.zeros(len(seeds), bool), plant.movers

    def draw(rows: slice) -> None:
        by_episode = (
            each[rows] for each in (drawn.size, drawn.gain, disturbances, seeds, previous, levels, pumps, found)
        )
        _draw(Balance.of(drawn, plant.controlled, movers), room, chance.STEADY_STATE + number, *by_episode)

    side_by_side(draw, len(seeds), threads)
    if (
        widen
        and (lost := np.flatnonzero((own := np.where(found, _steps(plant, levels, previous), -1)) < LEAST_STEP)).size
    ):
        network = replace(drawn, size=drawn.size[lost, None], gain=drawn.gain[lost, None])
        others, settings = _wider_candidates(
            plant, network, room.limits, seeds[lost], chance.WIDER_STEADY_STATE + number
        )
        with np.errstate(invalid="ignore"):
            merit = np.minimum(_steps(plant, others, previous[lost, None]), LEAST_STEP)
            merit[~_can_hold(plant, others, settings, room.limits)] = -1
        best, better = (np.arange(len(lost)), merit.argmax(axis=1)), merit.max(axis=1) > own[lost]
        levels[lost[better]], pumps[lost[better]] = others[best][better], settings[best][better]
    return levels, pumps


def _steps(plant: Plant, levels: Array, previous: Array) -> Array:
    return np.max(np.abs(levels[..., plant.controlled] - previous) / step_scales(plant)[plant.controlled], axis=-1)


def _wider_candidates(plant: Plant, network: Network, limits: Array, seeds: Array, stream: int) -> tuple[Array, Array]:
    """`[episode, candidate]`: steady states of random pump settings, then of random levels. Neither heeds disturbances.

    Drawing levels serves a plant that holds every level with nearly the same setting.
    """
    draws = chance.uniform(seeds, stream, _WIDER_TRIES * network.pumps).reshape(len(seeds), _WIDER_TRIES, -1)
    anywhere = plant.pump_onset + draws * (plant.pump_max - plant.pump_onset)
    settings = plant.operating_pumps + (1 - PUMP_MARGIN) * (anywhere - plant.operating_pumps)
    low, high = np.clip(limits, *level_bounds(plant))[:, plant.controlled]
    pins = plant.controlled, low + (high - low) * draws[..., : len(plant.controlled)], plant.movers
    free, _ = steady_state(network, network.pump_flows(settings))
    pinned, flows = steady_state(network, network.pump_flows(plant.operating_pumps), pins=pins)
    return np.hstack([free, pinned]), np.hstack([settings, network.pump_settings(flows)])


def has_steady_state_within(plant: Plant, limits: Array) -> bool:
    levels, pumps = _wider_candidates(plant, plant.network, limits, np.arange(20), chance.WIDER_STEADY_STATE)
    inside = (levels >= np.maximum(limits[0], 0) - 1e-9) & (levels <= np.minimum(limits[1], plant.heights) + 1e-9)
    return bool(np.any(inside.all(axis=-1) & ((pumps >= plant.pump_min) & (pumps <= plant.pump_max)).all(axis=-1)))


def _can_hold(plant: Plant, levels: Array, pumps: Array, limits: Array) -> Array:
    low, high = level_bounds(plant)
    within = (levels > -1e-9 * plant.heights) & (levels <= high) & (levels >= limits[0]) & (levels <= limits[1])
    within[..., plant.controlled] &= levels[..., plant.controlled] >= low[plant.controlled]
    running = (pumps >= plant.pump_min) & (pumps <= plant.pump_max) & (np.abs(pumps) >= plant.network.stall)
    return np.asarray(within.all(axis=-1) & running.all(axis=-1))


@unlocked_entry_point
def _draw(
    balance: Balance,
    room: Room,
    stream: int,
    sizes: Array,
    gains: Array,
    disturbances: Array,
    seeds: Array,
    previous: Array,
    levels: Array,
    pumps: Array,
    found: Array,
) -> None:
    for lane in range(len(seeds)):
        size, gain, level, pump = sizes[lane], gains[lane], levels[lane], pumps[lane]
        for attempt in range(_TRIES + 1):
            spread = min(1.0, (_TRIES - attempt) / (_TRIES - _TRIES_WITH_STEP)) ** 3
            for p in range(len(pump)):
                u = chance.draw(seeds[lane], stream, attempt * len(pump) + p)
                anywhere = room.lowest[p] + u * (room.highest[p] - room.lowest[p])
                pump[p] = room.operating[p] + spread * (1 - PUMP_MARGIN) * (anywhere - room.operating[p])
            _restore(balance, room, size, gain, pump)
            if attempt < _TRIES and _must_overflow(balance, room):
                continue
            settled = settle(balance, pin=False)
            for i in range(len(level)):
                level[i] = balance.roots[i] ** 2
            if (
                settled
                and _levels_fit(balance, room, room.calm)
                and (attempt >= _TRIES_WITH_STEP or room.clearance[0] <= _clearance(balance, room) <= room.clearance[1])
                and (attempt >= _TRIES_WITH_STEP or _is_a_step(balance.pinned, room, level, previous[lane]))
                and _survives(balance, room, size, gain, pump, disturbances[lane])
            ):
                found[lane] = True
                break


@compiled
def _restore(balance: Balance, room: Room, size: Array, gain: Array, pump: Array) -> None:
    copy(size, balance.size)
    balance.inflow[:] = 0.0
    for p in range(len(pump)):
        balance.flows[p] = gain[p] * max(pump[p] - room.dead_zone[p], 0.0)


@compiled
def _must_overflow(balance: Balance, room: Room) -> bool:
    """Whether the pumps give more than could leave with every tank at its highest. It spares solving most draws."""
    pumped = drained = 0.0
    for link in range(len(balance.wiring)):
        kind, source, target = balance.wiring[link, 0], balance.wiring[link, 1], balance.wiring[link, 2]
        if kind == FEED:
            pumped += balance.size[link] * balance.flows[source]
        elif kind == ORIFICE and target == len(balance.roots):
            drained += balance.size[link] * math.sqrt(room.calm[1, source])
    return pumped > 1.001 * drained


@compiled
def _levels_fit(balance: Balance, room: Room, bounds: Array) -> bool:
    fit = True
    for i in range(len(room.scale)):
        fit &= balance.roots[i] > -1e-6 and balance.roots[i] ** 2 <= bounds[1, i]
    for i in balance.pinned:
        fit &= balance.roots[i] ** 2 >= bounds[0, i]
    return fit and _clearance(balance, room) >= 0


@compiled
def _clearance(balance: Balance, room: Room) -> float:
    least = np.inf
    for i in range(len(room.scale)):
        least = min(least, balance.roots[i] ** 2 - room.limits[0, i], room.limits[1, i] - balance.roots[i] ** 2)
    return least


@compiled
def _is_a_step(controlled: Array, room: Room, level: Array, previous: Array) -> bool:
    largest = 0.0
    for j in range(len(controlled)):
        largest = max(largest, abs(level[controlled[j]] - previous[j]) / room.scale[controlled[j]])
    return largest >= LEAST_STEP


@compiled
def _survives(balance: Balance, room: Room, size: Array, gain: Array, pump: Array, table: Array) -> bool:
    """Whether the controlled levels can be held as each disturbance starts or ends, with all then at work."""
    for row in range(len(table)):
        for time in (table[row, events.START], table[row, events.END]):
            if not _any_active(table, time):
                continue
            _restore(balance, room, size, gain, pump)
            _disturb(balance, table, time)
            if not (settle(balance, pin=True) and _levels_fit(balance, room, room.disturbed)):
                return False
            for p in range(len(pump)):
                kept, lost = _pump_losses(table, time, p)
                if not kept > 0:
                    return False
                swing = (balance.flows[p] + lost) / (kept * gain[p]) + room.dead_zone[p] - room.operating[p]
                limit = room.highest[p] if swing > 0 else room.lowest[p]
                if abs(swing) > (1 - PUMP_MARGIN / 2) * abs(limit - room.operating[p]):
                    return False
    return True


@compiled
def _any_active(table: Array, time: float) -> bool:
    active = False
    for row in range(len(table)):
        active |= table[row, events.START] <= time < table[row, events.END]
    return active


@compiled
def _disturb(balance: Balance, table: Array, time: float) -> None:
    for event in table:
        if event[events.START] <= time < event[events.END]:
            target = int(event[events.TARGET])
            if event[events.KIND] == events.OUTLET:
                balance.size[target] = max(balance.size[target] + event[events.SIZE], 0.0)
            elif event[events.KIND] == events.INFLOW:
                balance.inflow[target] += event[events.SIZE]


@compiled
def _pump_losses(table: Array, time: float, pump: int) -> tuple[float, float]:
    kept, lost = 1.0, 0.0
    for event in table:
        if event[events.START] <= time < event[events.END] and event[events.TARGET] == pump:
            if event[events.KIND] == events.PUMP_LOSS:
                kept *= 1 - event[events.SIZE]
            elif event[events.KIND] == events.PUMP_FLOW_LOSS:
                lost += event[events.SIZE]
    return kept, lost
