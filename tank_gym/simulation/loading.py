"""Putting episodes into the lanes of a batch."""

from typing import Any, NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.scenario import Episodes, events, randomness
from tank_gym.simulation.layout import State
from tank_gym.simulation.structure import Structure

_INERT = {"next_event": np.inf, "height": 1.0, "rim": 1.0, "per_area": 1.0}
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


class Fields(NamedTuple):
    """Views of a `State`'s fields by name, as `[block, lane, ...]`; or values for them, as `[episode, ...]`."""

    own: dict[str, Any]  # the busy and the idle ones
    changes: dict[str, Any]
    disturbances: dict[str, Any]
    pipes: dict[str, Any]
    commands: dict[str, Any]

    @classmethod
    def of(cls, state: State) -> "Fields":
        def views(array: Array) -> dict[str, Array]:
            names = array.dtype.names if array.nbytes else ()
            return {name: array[name].transpose(0, -1, *range(1, array[name].ndim - 1)) for name in names or ()}

        return cls(views(state.busy[:, 0]) | views(state.idle[:, 0]), *map(views, state[2:]))


def make_inert(fields: Fields) -> None:
    """Lanes that only fill up the last block keep these values and zeros, so they never have anything to do."""
    for name, value in _INERT.items():
        fields.own[name][-1] = value


def load(structure: Structure, constants: Array, fields: Fields, episodes: Episodes, lanes: Array) -> None:
    """Start these lanes afresh. A field for which the episodes give no value starts at 0."""
    places, shape = np.divmod(lanes, structure.width), fields.own["clock"].shape
    is_whole = len(lanes) == shape[0] * shape[1]
    for views, values in zip(
        fields,
        Fields(_by_episode(structure, constants, episodes), *_by_item(structure, constants, episodes)),
        strict=True,
    ):
        for name, view in views.items():
            value = values.get(name, 0)
            if not is_whole:
                view[places] = value
            elif getattr(value, "ndim", 0) == view.ndim - 1:  # straight into place, which is several times as fast
                view[...] = value.reshape(shape + value.shape[1:])
            else:  # the same for every episode
                view[...] = value


def _by_episode(structure: Structure, constants: Array, episodes: Episodes) -> dict[str, Any]:
    network, span = episodes.network, constants["span"]
    values = {
        "key": randomness.to_key(episodes.seeds.astype(np.uint64)),
        "refreshed": -1,
        "level": episodes.levels,
        "height": network.height,
        "rim": network.height,
        "per_area": 1 / network.area,
        "base_size": network.size,
        "delay": network.delay[..., [link.number for link in structure.pipes]] / span,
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
    measured = [sensor.tank for sensor in structure.sensors]
    levels, lag = episodes.levels[:, measured], hidden.sensor_lag[:, measured]
    response = _response(lag, span)
    return values | {
        "curve": hidden.curve,
        "wait": hidden.delay / constants["dt"],
        "sensed": levels,
        "last_level": levels,
        "sensor_response": response,
        "sensor_trail": response * lag / span,
        "noise_factor": hidden.noise[:, 0],
    }


def _by_item(structure: Structure, constants: Array, episodes: Episodes) -> tuple[dict[str, Any], ...]:
    """The changes, the disturbances, the pipes and the commands."""
    table, goals = episodes.events, len(structure.controlled)
    count = int(constants["changes"]) * goals  # they come first, with a row for each goal
    changes = table[:, :count].reshape(len(table), count // goals, goals, events.COLUMNS)
    return (
        {name: changes[:, :, 0, column] for name, column in _CHANGE_COLUMNS.items()}
        | {"size": changes[..., events.SIZE]},
        {name: table[:, count:, column] for name, column in _DISTURBANCE_COLUMNS.items()},
        {"flow": episodes.pipe_flows()[:, None, [link.number for link in structure.pipes]]} if structure.pipes else {},
        {"command": episodes.drives[:, None]},
    )


def _response(lag: Array, span: Array) -> Array:
    return np.asarray(-np.expm1(-span / np.maximum(lag, 1e-30)))
