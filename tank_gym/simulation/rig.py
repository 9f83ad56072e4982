"""Packing what all lanes share for the kernel."""

import math

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling.packs import WIDTH
from tank_gym.plant import Network, Plant
from tank_gym.plant.network import ORIFICE, OVERFLOW
from tank_gym.scenario.schema import Hidden
from tank_gym.simulation import layout as at

# The error in cm that treating a delayed or lagging flow as constant over an inner step may cause.
_SMOOTHING_ERROR = 1.5e-4
_HIDDEN_SMOOTHING_ERROR = 6e-4  # coarser, since every lane of a scenario with hidden dynamics pays for it


def inner_steps(plant: Plant, network: Network, dt: float, hidden: Hidden | None) -> int:
    """How many equal parts a period needs so that delays and lags stay exact."""
    lag, rate_limit = _largest(network.lag), -_largest(-network.rate_limit)
    is_sluggish = lag.any() or np.isfinite(rate_limit).any()
    nominal = plant.network
    outlets = (nominal.size * (nominal.kind == ORIFICE)) @ nominal.leaves / nominal.area
    pumped = nominal.link_flows(plant.heights, plant.pump_max) @ nominal.enters / nominal.area
    # A jump q in inflow, smeared over a span h, moves the outflow by λ·q·h²/8, with λ taken at a head of 1 cm.
    curvature = float(np.max(outlets / 2 * pumped))
    needs = [0.0]
    if is_sluggish or network.delay.any():
        needs.append(curvature * (4 if is_sluggish else 1) / _SMOOTHING_ERROR)
    if hidden and (hidden.pump_lag[1] or hidden.pump_delay[1] or hidden.sensor_lag[1]):
        needs.append(4 * curvature / _HIDDEN_SMOOTHING_ERROR)
    return max(1, math.ceil(dt * math.sqrt(max(needs) / 8)))


def pack(
    plant: Plant, network: Network, noise: float, settings: dict[int, float], limits: Array, hidden: Hidden | None
) -> at.Rig:
    delayed = (_largest(network.delay) > 0) & (network.wiring[:, 2] < network.tanks)
    ticks = network.delay / (settings[at.DT] / settings[at.INNER_STEPS])
    newest, oldest = np.maximum(np.floor(-_largest(-ticks)), 1), np.ceil(_largest(ticks))
    wiring = np.column_stack([network.wiring, np.where(delayed, np.cumsum(delayed) - 1, -1), newest, oldest])
    wiring = np.ascontiguousarray(wiring, np.int64)
    entries = len(plant.measured) + (3 + int(settings[at.PREVIEW_POINTS])) * len(plant.controlled) + network.pumps
    most = max(network.tanks + 1, entries, len(wiring))
    parts = np.full((5, most), -1, np.int64)
    parts[at.FALLING, : network.tanks] = network.falling_order
    overflows = np.flatnonzero(network.kind == OVERFLOW)
    parts[at.OVERFLOW_LINK, wiring[overflows, at.SOURCE]] = overflows
    parts[at.CONTROLLED, : len(plant.controlled)] = plant.controlled
    parts[at.MEASURED, : len(plant.measured)] = plant.measured
    flaws = (
        network.lag + network.dead_zone + network.stall + 1 / network.rate_limit + (hidden.pump_lag[1] if hidden else 0)
    )
    parts[at.IDEAL, : network.pumps] = _largest(flaws) == 0
    ends = np.zeros((4, most))
    ends[: at.LOWEST_LEVEL, : network.pumps], ends[at.LOWEST_LEVEL :, : network.tanks] = (
        (plant.pump_min, plant.pump_max),
        limits,
    )
    return at.Rig(
        wiring=wiring,
        parts=parts,
        limits=ends,
        sensors=_sensors(plant, noise),
        settings=np.array([settings[field] for field in range(len(settings))], float),
        scratch=at.zeros(np.float32, at.SCRATCH_FIELDS, most | 1, WIDTH),  # odd, to spread over the cache
    )


def _largest(values: Array) -> Array:
    """The largest of each column, where every lane has its own row."""
    return np.atleast_2d(values).max(axis=0)


def _sensors(plant: Plant, noise: float) -> Array:
    sensors = [plant.spec.sensors[name] for name in plant.measured_names]
    table = np.zeros((len(sensors), at.NOISE + 3 * max(len(sensor.noise) for sensor in sensors)))
    table[:, at.NOISE :: 3] = 1.0
    for row, sensor, height in zip(table, sensors, plant.heights[plant.measured], strict=True):
        low, high = sensor.range or (-np.inf, np.inf)
        row[: at.NOISE] = sensor.gain, sensor.offset, sensor.curvature, low, high, sensor.resolution, height
        mixture = np.array([(part.weight, noise * part.mean, noise * part.std) for part in sensor.noise])
        mixture[:, 0] = np.cumsum(mixture[:, 0])
        row[at.NOISE : at.NOISE + mixture.size] = mixture.ravel()
    return table
