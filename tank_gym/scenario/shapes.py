"""How set-points and random inflows move in time. The kernel, the preview and the optimum all ask here."""

import math

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling import compiled, entry_point
from tank_gym.scenario import chance, events

# A wave is drawn with straight pieces, and a random inflow with stairs, so neither depends on dt.
PIECES = 16  # in half a wave
STAIRS = 20  # between two turns
_WAVE = np.round((1 - np.cos(np.pi * np.arange(2 * PIECES + 1) / PIECES)) / 2, 12)


@compiled
def wave(event: Array, time: float, nudge: float) -> tuple[float, float, float]:
    """The share of its change that a waving set-point has reached, its rate, and when its straight piece ends.

    The piece is the one under way at `time + nudge`.
    """
    length = event[events.RAMP] / ((2 * event[events.PATTERN] + 1) * PIECES)
    piece = math.floor((time + nudge - event[events.START]) / length)
    began, place = event[events.START] + piece * length, piece % (2 * PIECES)
    rate = (_WAVE[place + 1] - _WAVE[place]) / length
    return _WAVE[place] + rate * (time - began), rate, began + length


@compiled
def progress(event: Array, time: float) -> float:
    """The share of its change that a set-point has reached."""
    if time >= event[events.START] + event[events.RAMP]:
        return 1.0
    if time <= event[events.START]:
        return 0.0
    return wave(event, time, 0.0)[0] if event[events.PATTERN] else (time - event[events.START]) / event[events.RAMP]


@compiled
def wander(event: Array, seed: int, row: int, time: float) -> tuple[float, float]:
    """A random inflow as a share of its size, and when its stair ends. It eases from one random turn to the next."""
    length = event[events.PATTERN] / STAIRS
    stair = math.floor((time - event[events.START]) / length)
    turn, x = stair // STAIRS, (stair % STAIRS + 0.5) / STAIRS
    last = 2 * chance.draw(seed, chance.RANDOM_INFLOW + row, turn) - 1 if turn else 0.0
    following = 2 * chance.draw(seed, chance.RANDOM_INFLOW + row, turn + 1) - 1
    return last + (following - last) * x * x * (3 - 2 * x), event[events.START] + (stair + 1) * length


@entry_point
def _sample(table: Array, seed: int, row: int, times: Array, out: Array) -> None:
    for n in range(len(times)):
        if table[row, events.KIND] == events.SETPOINT:
            out[n] = progress(table[row], times[n])
        elif table[row, events.START] <= times[n] < table[row, events.END]:
            out[n] = wander(table[row], seed, row, times[n])[0]


def sample(table: Array, seed: int, row: int, times: Array) -> Array:
    """The share of its size that a set-point or a random inflow of an episode's table has at these times."""
    out = np.zeros(times.size)
    _sample(np.ascontiguousarray(table), seed, row, times.ravel(), out)
    return out.reshape(times.shape)
