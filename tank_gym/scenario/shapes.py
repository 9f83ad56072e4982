"""How set-points and random inflows change with time. These functions work on the kernel's packs and on arrays."""

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling.tracing import Pack, look_up
from tank_gym.scenario import events, randomness

# A wave is piecewise linear and a random inflow is piecewise constant, each on its own grid. So neither depends on dt.
PIECES = 16  # in half a wave; it must be a power of two
STAIRS = 20  # in one period of a random inflow

# One whole wave, from 0 up to 1 and back. It is rounded, so that every platform has the same values.
_WAVE = np.round((1 - np.cos(np.pi * np.arange(2 * PIECES + 1) / PIECES)) / 2, 12)


def wave(start: Pack, ramp: Pack, waves: Pack, time: Pack, tolerance: float = 0.0) -> tuple[Pack, Pack, Pack]:
    """A set-point that swings to its new value and back `waves` times, and then goes there once more.

    Returns the share of its change that it has reached, the rate of that share, and when the current piece ends.
    A piece that starts within `tolerance` seconds after `time` already counts as the current one.
    """
    half_waves = 2 * waves + 1
    piece_length = ramp / (half_waves * PIECES)
    piece = np.floor((time + tolerance - start) / piece_length)
    piece_start = start + piece * piece_length
    piece_in_wave = piece.astype(np.int64) & (2 * PIECES - 1)  # the remainder, also for a negative piece
    rate = look_up(np.diff(_WAVE), piece_in_wave) / piece_length
    share = look_up(_WAVE, piece_in_wave) + rate * (time - piece_start)
    return share, rate, piece_start + piece_length


def progress(start: Pack, ramp: Pack, waves: Pack | None, time: Pack) -> Pack:
    """The share of its change that a set-point has reached. If `waves` is None, the ramp is straight."""
    if waves is None:
        share = (time - start) / ramp
    else:
        share, _, _ = wave(start, ramp, waves, time)
    share = np.where(time <= start, 0.0, share)
    return np.where(time >= start + ramp, 1.0, share)


def random_inflow(start: Pack, period: Pack, key: Pack, row: Pack, time: Pack) -> tuple[Pack, Pack]:
    """A random inflow as a share of its size, and when its current stair ends.

    It starts at 0. In each period it moves along an S-curve to a new random value between -1 and 1.
    `key` is the episode's key, and `row` is the event's row.
    """
    stair_length = period / STAIRS
    stair = np.floor((time - start) / stair_length)
    period_number = np.floor(stair / STAIRS)
    phase = (stair - period_number * STAIRS + 0.5) / STAIRS  # from 0 to 1, at the middle of the stair
    stream = (randomness.RANDOM_INFLOW + row).astype(np.uint64)
    index = period_number.astype(np.uint64)

    def random_value(index: Pack) -> Pack:
        return 2 * randomness.to_unit(randomness.random_bits(key, stream, index)) - 1

    first = np.where(period_number > 0, random_value(index), 0.0)
    last = random_value(index + 1)
    share = first + (last - first) * phase * phase * (3 - 2 * phase)
    return share, start + (stair + 1) * stair_length


def sample(table: Array, seed: int, row: int, times: Array) -> Array:
    """The share of its size that an event has at these times. It must be a set-point with waves or a random inflow.

    `table` holds the events of the episode with this seed.
    """
    kind, _, start, end, ramp, _, pattern = table[row]
    if kind == events.SETPOINT:
        return progress(start, ramp, pattern, times)
    key = randomness.to_key(np.array([seed]).astype(np.uint64))
    share, _ = random_inflow(start, pattern, key, np.array([row]), np.maximum(times, start))
    return np.where((start <= times) & (times < end), share, 0.0)
