"""Sensors, and the observation that they fill."""

import numpy as np

from tank_gym.compiling.tracing import Memory, Pack, Records, anywhere, counting, interleaved, single, when
from tank_gym.scenario import randomness, shapes
from tank_gym.simulation.layout import INSTANT, LEVEL_BOUND, RATE_BOUND, Block


def observe(block: Block, seen: Memory) -> None:
    """Write the measured levels, the set-points, their rates, the errors, the last action and any preview."""
    structure, constants, tanks = block.structure, block.constants, [sensor.tank for sensor in block.structure.sensors]
    bits = [randomness.random_bits(block.key, np.uint64(randomness.NOISE + i), block.steps) for i in tanks]
    normals = interleaved(randomness.to_normal, bits)
    levels = [_measure(block, s, _noise(block, s, normals[s], bits[s])) for s in range(len(tanks))]
    goals = [(j, levels[tanks.index(i)], constants.per_cm[tanks.index(i)]) for j, i in enumerate(structure.controlled)]
    slopes = block.slope if "slope" in block else [np.zeros_like(setpoint) for setpoint in block.setpoint]
    setpoints = [_clip(2 * per_cm * block.setpoint[j] - 1, LEVEL_BOUND) for j, _, per_cm in goals]
    entries = [
        *(_clip(2 * per_cm * level - 1, LEVEL_BOUND) for per_cm, level in zip(constants.per_cm, levels, strict=True)),
        *setpoints,
        *(_clip(slopes[j] * constants.rate_scale * per_cm, RATE_BOUND) for j, _, per_cm in goals),
        *(_clip((block.setpoint[j] - level) * per_cm, LEVEL_BOUND) for j, level, per_cm in goals),
        *(
            (command - constants.lowest[p]) * (2 * constants.per_range[p]) - 1
            for p, command in enumerate(block.command)
        ),
    ]
    seen.assign(entries)
    if structure.has_preview:
        _preview(block, setpoints, seen.beyond(len(entries)))


def _clip(value: Pack, bound: float) -> Pack:
    return np.clip(single(value), -bound, bound)


def _noise(block: Block, s: int, normal: Pack, bits: Pack) -> Pack:
    pick = single(randomness.to_second_unit(bits))
    (_, mean, std), *others = block.constants.noise[s]
    noise = mean + std * normal
    for weight_before, mean, std in others:
        noise = np.where(pick >= weight_before, mean + std * normal, noise)
    return noise * block.noise_factor if block.structure.has_hidden else noise


def _measure(block: Block, s: int, noise: Pack) -> Pack:
    """What a sensor reads, converted back to cm."""
    (tank, rounds, clips), constants = block.structure.sensors[s], block.constants
    level = (block.sensed[s] if block.structure.has_hidden else block.level[tank]) + (
        block.bias[tank] + noise if "bias" in block else noise
    )
    if not (rounds or clips):
        return level
    gain, offset, linear, square, resolution, low, high = constants.calibration[s]
    signal = gain * level * (linear + square * level) + offset
    if rounds:
        signal = np.rint(signal / resolution) * resolution
    bent = (np.clip(signal, low, high) - offset) / gain
    return 2 * bent / (linear + np.sqrt(np.maximum(linear * linear + 4 * square * bent, 0.0)))


def _preview(block: Block, setpoints: list[Pack], ahead: Memory) -> None:
    """The set-points at even times ahead, point by point, on the scale of the present ones."""
    constants, now = block.constants, block.clock
    for point in counting(constants.preview_points):
        for j, setpoint in enumerate(setpoints):
            ahead[point * len(setpoints) + j] = setpoint
    for number in counting(constants.changes):
        change = block.arrays.changes[number]
        start = change.start - INSTANT
        in_sight = (start <= now + constants.preview_points * constants.preview_spacing) & (now < start + change.ramp)
        _foresee(block, in_sight & (change.waves == 0), change, None, ahead)
        if block.structure.has_waves:
            _foresee(block, in_sight & (change.waves > 0), change, change.waves, ahead)


def _foresee(block: Block, lanes: Pack, change: Records, waves: Pack | None, ahead: Memory) -> None:
    """Add what is still to come of a change."""
    with when(anywhere(lanes)):
        sizes = [2 * size / block.height[i] for size, i in zip(change.size, block.structure.controlled, strict=True)]
        reached = shapes.progress(change.start, change.ramp, waves, block.clock + INSTANT)
        for point in counting(block.constants.preview_points):
            time = block.clock + (point + 1) * block.constants.preview_spacing + INSTANT
            to_come = shapes.progress(change.start, change.ramp, waves, time) - reached
            for j, size in enumerate(sizes):
                entry = point * len(sizes) + j
                ahead.put(entry, lanes, ahead[entry] + size * to_come)
