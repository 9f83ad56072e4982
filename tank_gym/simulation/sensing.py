"""Sensors, and the observation that they fill."""

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling import compiled
from tank_gym.scenario import chance
from tank_gym.simulation import layout as at
from tank_gym.simulation.layout import Block


@compiled
def observe(b: Block, out: Array) -> None:
    """Fill `out[lane]` with the measured levels, set-points, their rates, the errors and the last action."""
    work, sensors, goals = b.scratch, len(b.sensors), b.goals.shape[1]
    for s in range(sensors):
        i, per_cm = b.parts[at.MEASURED, s], 1 / b.sensors[s, at.FULL_SCALE]
        _measure(b, s, i)
        for lane in range(b.n):
            out[lane, s] = _clip(2 * work[at.SPARE, 0, lane] * per_cm - 1, at.LEVEL_BOUND)
        for j in range(goals):
            if b.parts[at.CONTROLLED, j] != i:
                continue
            per_rate = per_cm * b.settings[at.RATE_SCALE]
            for lane in range(b.n):
                setpoint = b.goals[at.SETPOINT, j, lane]
                out[lane, sensors + j] = _clip(2 * setpoint * per_cm - 1, at.LEVEL_BOUND)
                out[lane, sensors + goals + j] = _clip(b.goals[at.SLOPE, j, lane] * per_rate, at.RATE_BOUND)
                out[lane, sensors + 2 * goals + j] = _clip((setpoint - work[at.SPARE, 0, lane]) * per_cm, at.LEVEL_BOUND)
    for p in range(b.pumps.shape[1]):
        lowest, per_unit = b.limits[at.LOWEST, p], 2 / (b.limits[at.HIGHEST, p] - b.limits[at.LOWEST, p])
        for lane in range(b.n):
            out[lane, sensors + 3 * goals + p] = (b.pumps[at.COMMAND, p, lane] - lowest) * per_unit - 1


@compiled
def _clip(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@compiled
def _measure(b: Block, s: int, i: int) -> None:
    """Leave in SPARE what sensor s reads of tank i, converted back to cm."""
    work, sensor = b.scratch, b.sensors[s]
    for lane in range(b.n):
        bits = chance.random_bits(b.counters[at.SEED, lane], chance.NOISE + i, b.counters[at.STEPS, lane])
        work[at.SECOND_SPARE, 0, lane] = chance.to_unit(bits)
        work[at.THIRD_SPARE, 0, lane] = chance.to_second_unit(bits)
    for lane in range(b.n):
        work[at.FLOW, 0, lane] = chance.central_quantile(work[at.SECOND_SPARE, 0, lane])
    for lane in range(b.n):
        if abs(work[at.SECOND_SPARE, 0, lane] - 0.5) > 0.5 - chance.TAIL:
            work[at.FLOW, 0, lane] = chance.tail_quantile(work[at.SECOND_SPARE, 0, lane])
    for lane in range(b.n):
        work[at.SPARE, 0, lane] = b.tanks[at.LEVEL, i, lane] + b.tanks[at.BIAS, i, lane]
    below = 0.0
    for component in range(at.NOISE, len(sensor), 3):
        above, mean, std = sensor[component], sensor[component + 1], sensor[component + 2]
        for lane in range(b.n):
            chosen = (below <= work[at.THIRD_SPARE, 0, lane]) & (work[at.THIRD_SPARE, 0, lane] < above)
            work[at.SPARE, 0, lane] += chosen * (mean + std * work[at.FLOW, 0, lane])
        below = above
    gain, offset, resolution = sensor[at.SENSOR_GAIN], sensor[at.SENSOR_OFFSET], sensor[at.RESOLUTION]
    low, high = sensor[at.SENSOR_LOW], sensor[at.SENSOR_HIGH]
    if resolution > 0.0 or high < np.inf:
        for lane in range(b.n):
            signal = gain * work[at.SPARE, 0, lane] + offset
            if resolution > 0.0:
                signal = np.rint(signal / resolution) * resolution
            work[at.SPARE, 0, lane] = (min(max(signal, low), high) - offset) / gain
