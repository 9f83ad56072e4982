"""How set-points and random inflows move in time, for the kernel's packs and the optimum's arrays alike."""

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling.tracing import Pack, look_up
from tank_gym.scenario import events, randomness

# A wave is drawn with straight pieces, and a random inflow with stairs, so neither depends on dt.
PIECES = 16  # in half a wave; a power of two
STAIRS = 20  # between two turns
_WAVE = np.round((1 - np.cos(np.pi * np.arange(2 * PIECES + 1) / PIECES)) / 2, 12)


def wave(start: Pack, ramp: Pack, waves: Pack, time: Pack, nudge: float = 0.0) -> tuple[Pack, Pack, Pack]:
    """The share of its change that a waving set-point has reached, its rate, and when its straight piece ends.

    The piece is the one under way at `time + nudge`.
    """
    length = ramp / ((2 * waves + 1) * PIECES)
    piece = np.floor((time + nudge - start) / length)
    began, place = start + piece * length, piece.astype(np.int64) & (2 * PIECES - 1)
    rate = look_up(np.diff(_WAVE), place) / length
    return look_up(_WAVE, place) + rate * (time - began), rate, began + length


def progress(start: Pack, ramp: Pack, waves: Pack | None, time: Pack) -> Pack:
    """The share of its change that a set-point has reached."""
    between = (time - start) / ramp if waves is None else wave(start, ramp, waves, time)[0]
    return np.where(time >= start + ramp, 1.0, np.where(time <= start, 0.0, between))


def wander(start: Pack, period: Pack, key: Pack, row: Pack, time: Pack) -> tuple[Pack, Pack]:
    """A random inflow as a share of its size, and when its stair ends. It eases from one random turn to the next."""
    length = period / STAIRS
    stair = np.floor((time - start) / length)
    turn = np.floor(stair / STAIRS)
    x = (stair - turn * STAIRS + 0.5) / STAIRS
    stream, index = (randomness.RANDOM_INFLOW + row).astype(np.uint64), turn.astype(np.uint64)
    last, following = (2 * randomness.to_unit(randomness.random_bits(key, stream, index + n)) - 1 for n in (0, 1))
    last = np.where(turn > 0, last, 0.0)
    return last + (following - last) * x * x * (3 - 2 * x), start + (stair + 1) * length


def sample(table: Array, seed: int, row: int, times: Array) -> Array:
    """The share of its size that a waving set-point or a random inflow of an episode's table has at these times."""
    kind, _, start, end, ramp, _, pattern = table[row]
    if kind == events.SETPOINT:
        return progress(start, ramp, pattern, times)
    key = randomness.to_key(np.array([seed]).astype(np.uint64))
    share, _ = wander(start, pattern, key, np.array([row]), np.maximum(times, start))
    return np.where((start <= times) & (times < end), share, 0.0)
