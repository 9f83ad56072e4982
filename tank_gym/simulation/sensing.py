"""Sensors, and the observation that they fill."""

import math

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling import compiled, seldom, spliced
from tank_gym.compiling.packs import Pack, single, where
from tank_gym.scenario import chance, events, shapes
from tank_gym.simulation import layout as at
from tank_gym.simulation.layout import Block


@spliced
def observe(b: Block) -> None:
    """Fill SPARE with the measured levels, set-points, their rates, the errors, the last action and any preview."""
    work, sensors, goals = b.scratch, len(b.sensors), b.goal_count
    key = chance.to_key(b.counters[at.SEED])
    # Short loops and pairs, so that the processor works on several sensors at once.
    for s in range(sensors):
        bits = chance.random_bits(key, chance.NOISE + b.parts[at.MEASURED, s], b.counters[at.STEPS])
        work[at.QUANTILE, s] = chance.to_signed_tail(bits)
        if b.sensors.shape[1] > at.NOISE + 3:  # or else no noise is a mixture, and the pick stays 0
            work[at.PICK, s] = chance.to_second_unit(bits)
    for s in range(0, sensors, 2):
        t = min(s + 1, sensors - 1)
        normals = chance.to_normal(work[at.QUANTILE, s]), chance.to_normal(work[at.QUANTILE, t])
        work[at.NORMAL, s], work[at.NORMAL, t] = normals
    for s in range(sensors):
        i, per_cm = b.parts[at.MEASURED, s], 1 / b.sensors[s, at.FULL_SCALE]
        level = _measure(b, b.sensors[s], i, work[at.NORMAL, s], work[at.PICK, s])
        work[at.SPARE, s] = _clip(2 * per_cm * level - 1, at.LEVEL_BOUND)
        for j in range(goals):
            if b.parts[at.CONTROLLED, j] == i:
                setpoint, rate = b.goals[at.SETPOINT, j], b.goals[at.SLOPE, j] * b.settings[at.RATE_SCALE]
                work[at.SPARE, sensors + j] = _clip(2 * per_cm * setpoint - 1, at.LEVEL_BOUND)
                work[at.SPARE, sensors + goals + j] = _clip(rate * per_cm, at.RATE_BOUND)
                work[at.SPARE, sensors + 2 * goals + j] = _clip((setpoint - level) * per_cm, at.LEVEL_BOUND)
    for p in range(b.pump_count):
        lowest, highest = b.limits[at.LOWEST, p], b.limits[at.HIGHEST, p]
        work[at.SPARE, sensors + 3 * goals + p] = (b.pumps[at.COMMAND, p] - lowest) * (2 / (highest - lowest)) - 1
    if b.settings[at.PREVIEW_POINTS]:
        _preview(b, sensors + 3 * goals + b.pump_count)


@seldom
def _preview(b: Block, first: int) -> None:
    """The set-points at even times ahead, point by point, on the scale of the present ones."""
    points, spacing, goals = int(b.settings[at.PREVIEW_POINTS]), b.settings[at.PREVIEW_SPACING], b.goal_count
    for point in range(points):
        for j in range(goals):
            b.scratch[at.SPARE, first + point * goals + j] = b.scratch[at.SPARE, len(b.sensors) + j]
    for lane in range(b.n):
        now = b.lanes[at.CLOCK, lane]
        for event in b.events[lane]:
            if event[events.KIND] != events.SETPOINT:
                break  # they come first
            start, j = event[events.START] - at.INSTANT, int(event[events.TARGET])
            if start <= now + points * spacing and now < start + event[events.RAMP]:
                size = 2 * event[events.SIZE] / b.tanks[at.HEIGHT, b.parts[at.CONTROLLED, j], lane]
                reached = shapes.progress(event, now + at.INSTANT)
                for point in range(points):
                    then = shapes.progress(event, now + (point + 1) * spacing + at.INSTANT)
                    b.scratch[at.SPARE, first + point * goals + j, lane] += size * (then - reached)


@compiled
def _clip(value: Pack, bound: float) -> Pack:
    return min(max(single(value), -bound), bound)


@compiled
def _measure(b: Block, sensor: Array, i: int, normal: Pack, pick: Pack) -> Pack:
    """What a sensor reads of tank i, converted back to cm."""
    noise, below = 0.0 * normal, 0.0
    for component in range(at.NOISE, len(sensor), 3):
        noise = where(pick >= below, sensor[component + 1] + sensor[component + 2] * normal, noise)
        below = sensor[component]
    level = b.tanks[at.LEVEL, i]
    if b.hidden_fields:
        level, noise = b.hidden[at.SENSED, i], noise * single(b.hidden[at.NOISE_FACTOR, 0])
    level += float(b.vessels[at.BIAS, i] + noise)
    resolution, low, high = sensor[at.RESOLUTION], sensor[at.SENSOR_LOW], sensor[at.SENSOR_HIGH]
    if resolution == 0.0 and high == np.inf:
        return level
    linear, square = 1 - sensor[at.CURVATURE], sensor[at.CURVATURE] / sensor[at.FULL_SCALE]
    signal = sensor[at.SENSOR_GAIN] * level * (linear + square * level) + sensor[at.SENSOR_OFFSET]
    if resolution > 0.0:
        signal = np.rint(signal / resolution) * resolution
    bent = (min(max(signal, low), high) - sensor[at.SENSOR_OFFSET]) / sensor[at.SENSOR_GAIN]
    return 2 * bent / (linear + math.sqrt(max(linear * linear + 4 * square * bent, 0.0)))
