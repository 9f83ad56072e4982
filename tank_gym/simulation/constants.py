"""Packing what all lanes share for the kernel."""

import math

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling.tracing import record
from tank_gym.errors import InputError
from tank_gym.plant import Network, Plant
from tank_gym.plant.schema import Sensor
from tank_gym.scenario.hidden import full_settings
from tank_gym.scenario.schema import Hidden, Scenario
from tank_gym.simulation.structure import piped_links

MAX_INNER_STEPS = 1_000_000

# The error in cm that treating a delayed or lagging flow as constant over an inner step may cause.
_SMOOTHING_ERROR = 1.5e-4
_HIDDEN_SMOOTHING_ERROR = 6e-4  # coarser, since every lane of a scenario with hidden dynamics pays for it


def inner_steps(plant: Plant, network: Network, dt: float, hidden: Hidden) -> int:
    """How many equal parts a period needs so that delays and lags stay exact."""
    is_sluggish = network.lag.any() or np.isfinite(network.rate_limit).any()
    nominal = plant.network
    outlets = (nominal.size * (nominal.is_level_driven & ~nominal.is_two_way)) @ nominal.leaves / nominal.area
    pumped = nominal.link_flows(plant.heights, plant.pump_max) @ nominal.enters / nominal.area
    # A jump q in inflow, smeared over a span h, moves the outflow by λ·q·h²/8, with λ taken at a head of 1 cm.
    curvature = float(np.max(outlets / 2 * pumped))
    needs = [0.0]
    if is_sluggish or network.delay.any():
        needs.append(curvature * (4 if is_sluggish else 1) / _SMOOTHING_ERROR)
    if hidden.pump_lag[1] or hidden.pump_delay[1] or hidden.sensor_lag[1]:
        needs.append(4 * curvature / _HIDDEN_SMOOTHING_ERROR)
    steps = max(1, math.ceil(dt * math.sqrt(max(needs) / 8)))
    if steps > MAX_INNER_STEPS:
        raise InputError(f"dt={dt:g} needs {steps:,} inner steps on this plant. Use a shorter dt.")
    return steps


def pack(plant: Plant, network: Network, scenario: Scenario, dt: float, noise: float, **others: float) -> Array:
    """One record, whose fields the kernel knows by these names."""
    steps = inner_steps(plant, network, dt, scenario.hidden)
    span, lowest, highest, full = dt / steps, plant.pump_min, plant.pump_max, full_settings(plant)
    ticks = np.atleast_2d(network.delay / span)[:, piped_links(network)]
    sensors = [plant.spec.sensors[name] for name in plant.measured_names]
    heights = plant.heights[plant.measured]
    return record(
        dt=float(dt),
        inner_steps=steps,
        span=span,
        per_span=1 / span,
        changes=len(scenario.setpoints),
        disturbances=len(scenario.disturbances),
        command_slots=math.ceil(scenario.hidden.pump_delay[1] / dt) + 1 if scenario.has_hidden else 0,
        pipe_slots=int(network.delay.max() / span) + 3,
        # A pipe's delays lie between these numbers of inner steps.
        newest=np.maximum(np.floor(ticks.min(axis=0)), 1).astype(np.int64),
        oldest=np.ceil(ticks.max(axis=0)).astype(np.int64),
        lowest=lowest,
        highest=highest,
        full=full,
        per_range=1 / (highest - lowest),
        energy_scale=dt / (full * full),
        limits=scenario.level_limits(plant),
        per_cm=1 / heights,
        calibration=np.array(list(map(_calibration, sensors, heights)), float),
        noise=_mixtures(sensors, noise),
        **others,
    )


def _calibration(sensor: Sensor, height: float) -> tuple[float, ...]:
    linear, square = 1 - sensor.curvature, sensor.curvature / height
    return sensor.gain, sensor.offset, linear, square, sensor.resolution, *(sensor.range or (-np.inf, np.inf))


def _mixtures(sensors: list[Sensor], noise: float) -> Array:
    """`[sensor, component]`: the weight of the components before it, its mean and its standard deviation."""
    table = np.zeros((len(sensors), max(len(sensor.noise) for sensor in sensors) + 1, 3), np.float32)
    table[..., 0] = 1.0
    for rows, sensor in zip(table, sensors, strict=True):
        rows[: len(sensor.noise) + 1, 0] = np.cumsum([0, *(part.weight for part in sensor.noise)])
        rows[: len(sensor.noise), 1:] = [(noise * part.mean, noise * part.std) for part in sensor.noise]
    return table[:, :-1]
