"""Random steady states that a drawn plant can hold, with and without its disturbances."""

from dataclasses import replace

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling.threads import side_by_side
from tank_gym.compiling.tracing import execute, record
from tank_gym.plant import Network, Plant
from tank_gym.plant.newton import Problem
from tank_gym.plant.steady import steady_state
from tank_gym.scenario import randomness
from tank_gym.scenario.trials import LEAST_STEP, PUMP_MARGIN, Search, try_until_found

LEVEL_MARGIN = 0.1  # of a tank's height. Under a disturbance half of it is enough.
_WIDER_TRIES = 100  # among pump settings, and as many among levels


def room_of(plant: Plant, limits: Array, clearance: tuple[float, float] | None) -> Array:
    """A record of the limits that a steady state keeps clear of. Those of levels are `[2, tank]`."""
    calm = level_bounds(plant)
    disturbed = np.outer([LEVEL_MARGIN / 2, 1 - LEVEL_MARGIN / 2], plant.heights)
    return record(
        scale=step_scales(plant),
        calm=calm,
        disturbed=np.array([np.minimum(disturbed[0], calm[0] / 2), np.maximum(disturbed[1], calm[1])]),
        lowest=plant.pump_onset,
        operating=plant.operating_pumps,
        highest=plant.pump_max,
        dead_zone=plant.network.dead_zone,
        limits=limits,  # the scenario's
        # The least and the most cm between a level and its limit, for the closest of them.
        clearance=np.array(clearance or (0, np.inf), float),
    )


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
    room: Array,
    widen: bool,
    threads: int = 1,
) -> tuple[Array, Array]:
    """The levels and pump settings of steady state `number` in each episode.

    `previous` holds the controlled levels before it. With `widen`, an episode that finds no step searches on.
    """
    levels, pumps = np.empty((len(seeds), drawn.tanks)), np.empty((len(seeds), drawn.pumps))
    found = np.empty(len(seeds))
    search = Search(Problem.of(drawn).pinning(plant.controlled.tolist(), plant.controlling_pumps.tolist()), room.dtype)
    by_episode = drawn.size, drawn.gain, disturbances, previous, np.array(seeds, np.int64), levels, pumps, found

    def draw(rows: slice) -> None:
        arrays = room, *(each[rows] for each in by_episode)
        execute(
            try_until_found, search, arrays, len(arrays[1]), randomness.STEADY_STATE + number, disturbances.shape[1]
        )

    side_by_side(draw, len(seeds), threads)
    if (
        widen
        and (lost := np.flatnonzero((own := np.where(found, _steps(plant, levels, previous), -1)) < LEAST_STEP)).size
    ):
        network = replace(drawn, size=drawn.size[lost, None], gain=drawn.gain[lost, None])
        others, settings = _wider_candidates(
            plant, network, room["limits"], seeds[lost], randomness.WIDER_STEADY_STATE + number
        )
        with np.errstate(invalid="ignore"):
            merit = np.minimum(_steps(plant, others, previous[lost, None]), LEAST_STEP)
            merit[~_can_hold(plant, others, settings, room["limits"])] = -1
        best, better = (np.arange(len(lost)), merit.argmax(axis=1)), merit.max(axis=1) > own[lost]
        levels[lost[better]], pumps[lost[better]] = others[best][better], settings[best][better]
    return levels, pumps


def _steps(plant: Plant, levels: Array, previous: Array) -> Array:
    return np.max(np.abs(levels[..., plant.controlled] - previous) / step_scales(plant)[plant.controlled], axis=-1)


def _wider_candidates(plant: Plant, network: Network, limits: Array, seeds: Array, stream: int) -> tuple[Array, Array]:
    """`[episode, candidate]`: steady states of random pump settings, then of random levels. Neither heeds disturbances.

    Drawing levels serves a plant that holds every level with nearly the same setting.
    """
    draws = randomness.uniform(seeds, stream, _WIDER_TRIES * network.pumps).reshape(len(seeds), _WIDER_TRIES, -1)
    anywhere = plant.pump_onset + draws * (plant.pump_max - plant.pump_onset)
    settings = plant.operating_pumps + (1 - PUMP_MARGIN) * (anywhere - plant.operating_pumps)
    low, high = np.clip(limits, *level_bounds(plant))[:, plant.controlled]
    pins = plant.controlled, low + (high - low) * draws[..., : len(plant.controlled)], plant.controlling_pumps
    free, _ = steady_state(network, network.pump_flows(settings))
    pinned, flows = steady_state(network, network.pump_flows(plant.operating_pumps), pins=pins)
    return np.hstack([free, pinned]), np.hstack([settings, network.pump_settings(flows)])


def has_steady_state_within(plant: Plant, limits: Array) -> bool:
    levels, pumps = _wider_candidates(plant, plant.network, limits, np.arange(20), randomness.WIDER_STEADY_STATE)
    inside = (levels >= np.maximum(limits[0], 0) - 1e-9) & (levels <= np.minimum(limits[1], plant.heights) + 1e-9)
    return bool(np.any(inside.all(axis=-1) & ((pumps >= plant.pump_min) & (pumps <= plant.pump_max)).all(axis=-1)))


def _can_hold(plant: Plant, levels: Array, pumps: Array, limits: Array) -> Array:
    low, high = level_bounds(plant)
    within = (levels > -1e-9 * plant.heights) & (levels <= high) & (levels >= limits[0]) & (levels <= limits[1])
    within[..., plant.controlled] &= levels[..., plant.controlled] >= low[plant.controlled]
    running = (pumps >= plant.pump_min) & (pumps <= plant.pump_max) & (np.abs(pumps) >= plant.network.stall)
    return np.asarray(within.all(axis=-1) & running.all(axis=-1))
