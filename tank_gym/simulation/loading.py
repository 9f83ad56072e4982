"""Putting episodes into the lanes of a batch."""

from typing import Any

import numpy as np

from tank_gym.arrays import Array
from tank_gym.scenario import Episodes, chance, events
from tank_gym.simulation.blueprint import Blueprint
from tank_gym.simulation.layout import State

_CHANGE_COLUMNS = {"start": events.START, "ramp": events.RAMP, "waves": events.PATTERN}
_DISTURBANCE_COLUMNS = {
    "start": events.START,
    "end": events.END,
    "kind": events.KIND,
    "target": events.TARGET,
    "ramp": events.RAMP,
    "size": events.SIZE,
    "period": events.PATTERN,
}


def by_lane(array: Array, name: str) -> Array:
    """A view of one field, as `[block, lane, item, part]` or without the parts."""
    field = array[name]
    return field.transpose(0, -1, *range(1, field.ndim - 1))


def make_inert(state: State) -> None:
    """So that lanes which only fill up the last block never have anything to do."""
    for array in state:
        array[-1:].view(np.uint8).fill(0)
    state.busy["next_event"][-1] = np.inf
    state.busy["rim"][-1] = state.busy["per_area"][-1] = state.idle["height"][-1] = 1.0


def load(plan: Blueprint, rig: Array, state: State, episodes: Episodes, lanes: Array) -> None:
    """Start these lanes afresh. A field for which the episodes give no value starts at 0."""
    blocks, places = len(state.busy), np.divmod(lanes, plan.width)
    is_whole, own = len(lanes) == blocks * plan.width, _by_episode(plan, rig, episodes)
    for array, values in zip(state, State(own, own, *_by_item(plan, episodes)), strict=True):
        for name in array.dtype.names if array.nbytes else ():
            field, value = by_lane(array, name), np.asarray(values.get(name, 0))
            field = field[:, :, 0] if values is own else field
            if not is_whole:
                field[places] = value
            else:  # straight into place, which is several times as fast
                field[...] = (
                    value.reshape(blocks, plan.width, *value.shape[1:]) if value.ndim == field.ndim - 1 else value
                )


def _by_episode(plan: Blueprint, rig: Array, episodes: Episodes) -> dict[str, Any]:
    network, span = episodes.network, rig["span"]
    values = {
        "key": chance.to_key(episodes.seeds.astype(np.uint64)),
        "refreshed": -1,
        "level": episodes.levels,
        "height": network.height,
        "rim": network.height,
        "per_area": 1 / network.area,
        "base_size": network.size,
        "delay": network.delay[..., [link.number for link in plan.pipes]] / span,
        "first_setpoint": episodes.setpoints,
        "command": episodes.pumps,
        "gain": network.gain,
        "rate_limit": network.rate_limit,
        "ramped": episodes.drives,
        "lag": network.lag,
        "response": _response(network.lag, span),
        "lagged": episodes.drives,
        "dead_zone": network.dead_zone,
        "stall": network.stall,
    }
    if not (hidden := episodes.hidden):
        return values
    measured = [sensor.tank for sensor in plan.sensors]
    lag = hidden.sensor_lag[:, measured]
    return values | {
        "curve": hidden.curve,
        "wait": hidden.delay / rig["dt"],
        "sensed": episodes.levels[:, measured],
        "last_level": episodes.levels[:, measured],
        "sensor_response": _response(lag, span),
        "sensor_trail": _response(lag, span) * lag / span,
        "noise_factor": hidden.noise[:, 0],
    }


def _by_item(plan: Blueprint, episodes: Episodes) -> tuple[dict[str, Any], ...]:
    """The changes, the disturbances, the pipes and the commands."""
    table, goals = episodes.events, len(plan.controlled)
    count = int(np.sum(table[0, :, events.KIND] == events.SETPOINT))  # they come first, with a row for each goal
    changes = table[:, :count].reshape(len(table), count // goals, goals, events.COLUMNS)
    return (
        {name: changes[:, :, 0, column] for name, column in _CHANGE_COLUMNS.items()}
        | {"size": changes[..., events.SIZE]},
        {name: table[:, count:, column] for name, column in _DISTURBANCE_COLUMNS.items()},
        {"flow": episodes.pipe_flows()[:, None, [link.number for link in plan.pipes]]} if plan.pipes else {},
        {"command": episodes.drives[:, None]},
    )


def _response(lag: Array, span: Array) -> Array:
    return np.asarray(-np.expm1(-span / np.maximum(lag, 1e-30)))
