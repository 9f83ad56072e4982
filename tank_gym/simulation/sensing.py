"""Sensors, and the observation that they fill."""

import numpy as np

from tank_gym.compiling.tracing import Memory, Pack, Records, abreast, anywhere, counting, single, when
from tank_gym.scenario import chance, shapes
from tank_gym.simulation.layout import INSTANT, LEVEL_BOUND, RATE_BOUND, Block


def observe(b: Block, seen: Memory) -> None:
    """Write the measured levels, the set-points, their rates, the errors, the last action and any preview."""
    plan, rig, tanks = b.plan, b.rig, [sensor.tank for sensor in b.plan.sensors]
    bits = [chance.random_bits(b.key, np.uint64(chance.NOISE + i), b.steps) for i in tanks]
    normals = abreast(chance.to_normal, bits)
    levels = [_measure(b, s, _noise(b, s, normals[s], bits[s])) for s in range(len(tanks))]
    goals = [(j, levels[tanks.index(i)], rig.per_cm[tanks.index(i)]) for j, i in enumerate(plan.controlled)]
    slopes = b.slope if "slope" in b else [np.zeros_like(setpoint) for setpoint in b.setpoint]
    setpoints = [_clip(2 * per_cm * b.setpoint[j] - 1, LEVEL_BOUND) for j, _, per_cm in goals]
    entries = [
        *(_clip(2 * per_cm * level - 1, LEVEL_BOUND) for per_cm, level in zip(rig.per_cm, levels, strict=True)),
        *setpoints,
        *(_clip(slopes[j] * rig.rate_scale * per_cm, RATE_BOUND) for j, _, per_cm in goals),
        *(_clip((b.setpoint[j] - level) * per_cm, LEVEL_BOUND) for j, level, per_cm in goals),
        *((command - rig.lowest[p]) * (2 * rig.per_range[p]) - 1 for p, command in enumerate(b.command)),
    ]
    seen.assign(entries)
    if plan.has_preview:
        _preview(b, setpoints, seen.beyond(len(entries)))


def _clip(value: Pack, bound: float) -> Pack:
    return np.clip(single(value), -bound, bound)


def _noise(b: Block, s: int, normal: Pack, bits: Pack) -> Pack:
    pick = single(chance.to_second_unit(bits))
    (_, mean, std), *others = b.rig.noise[s]
    noise = mean + std * normal
    for weight_before, mean, std in others:
        noise = np.where(pick >= weight_before, mean + std * normal, noise)
    return noise * b.noise_factor if b.plan.has_hidden else noise


def _measure(b: Block, s: int, noise: Pack) -> Pack:
    """What a sensor reads, converted back to cm."""
    (tank, rounds, clips), rig = b.plan.sensors[s], b.rig
    level = (b.sensed[s] if b.plan.has_hidden else b.level[tank]) + (b.bias[tank] + noise if "bias" in b else noise)
    if not (rounds or clips):
        return level
    gain, offset, linear, square, resolution, low, high = rig.calibration[s]
    signal = gain * level * (linear + square * level) + offset
    if rounds:
        signal = np.rint(signal / resolution) * resolution
    bent = (np.clip(signal, low, high) - offset) / gain
    return 2 * bent / (linear + np.sqrt(np.maximum(linear * linear + 4 * square * bent, 0.0)))


def _preview(b: Block, setpoints: list[Pack], ahead: Memory) -> None:
    """The set-points at even times ahead, point by point, on the scale of the present ones."""
    rig, now = b.rig, b.clock
    for point in counting(rig.preview_points):
        for j, setpoint in enumerate(setpoints):
            ahead[point * len(setpoints) + j] = setpoint
    for number in counting(rig.changes):
        change = b.arrays.changes[number]
        start = change.start - INSTANT
        in_sight = (start <= now + rig.preview_points * rig.preview_spacing) & (now < start + change.ramp)
        _foresee(b, in_sight & (change.waves == 0), change, None, ahead)
        if b.plan.has_waves:
            _foresee(b, in_sight & (change.waves > 0), change, change.waves, ahead)


def _foresee(b: Block, lanes: Pack, change: Records, waves: Pack | None, ahead: Memory) -> None:
    """Add what is still to come of a change."""
    with when(anywhere(lanes)):
        sizes = [2 * size / b.height[i] for size, i in zip(change.size, b.plan.controlled, strict=True)]
        reached = shapes.progress(change.start, change.ramp, waves, b.clock + INSTANT)
        for point in counting(b.rig.preview_points):
            time = b.clock + (point + 1) * b.rig.preview_spacing + INSTANT
            to_come = shapes.progress(change.start, change.ramp, waves, time) - reached
            for j, size in enumerate(sizes):
                entry = point * len(sizes) + j
                ahead.put(entry, lanes, ahead[entry] + size * to_come)
