"""Random numbers as pure functions of (episode seed, stream, index)."""

import math

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling import entry_point, jitable
from tank_gym.compiling.tracing import Pack, single

# Each source of chance has its own stream, so that changing one leaves the others as they were.
SUCCESSOR, OUTLETS, PUMP_GAINS, TANK_AREAS, START, SETPOINT, DISTURBANCE = range(7)
PUMP_LAG, PUMP_DELAY, PUMP_CURVE, SENSOR_LAG, SHARE, PERIOD = range(7, 13)
NOISE = 1_000  # plus the tank's number
STEADY_STATE = 2_000  # plus the set-point's number; the start is number 0
WIDER_STEADY_STATE = 3_000  # likewise
RANDOM_INFLOW = 4_000  # plus the event's row

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@jitable
def _mix(x: Pack) -> Pack:
    """The finaliser of SplitMix64 (Steele, Lea and Flood 2014)."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@jitable
def to_key(seed: Pack) -> Pack:
    """Scatter the seeds, so that neighbours share nothing."""
    return _mix(seed + _GOLDEN)


@jitable
def random_bits(key: Pack, stream: Pack, index: Pack) -> Pack:
    """All three are unsigned."""
    return _mix(key + (index + (stream << np.uint64(40)) + np.uint64(1)) * _GOLDEN)


@jitable
def to_unit(bits: Pack) -> Pack:
    """The upper 40 bits, as a number strictly between 0 and 1."""
    return ((bits >> np.uint64(24)) + 0.5) * 2.0**-40


def to_second_unit(bits: Pack) -> Pack:
    """The lower 24 bits, as a second and independent such number."""
    return ((bits & np.uint64(0xFFFFFF)) + 0.5) * 2.0**-24


def _log(x: Pack) -> Pack:
    """The logarithm of a positive float32 by arithmetic alone, so that every machine gives the same bits."""
    bits = x.view(np.int32)
    mantissa, exponent = ((bits & (2**23 - 1)) | (127 << 23)).view(np.float32), single((bits >> 23) - 127)
    z = (mantissa - math.sqrt(2)) / (mantissa + math.sqrt(2))
    w = z * z
    series = (w * (1 / 7) + 1 / 5) * (w * w) + (w * (1 / 3) + 1)
    return 2 * z * series + (exponent + 0.5) * math.log(2)


def to_normal(bits: Pack) -> Pack:
    """A standard normal number in float32 from the upper 40 bits, within 2e-6 (Odeh and Evans 1974)."""
    tail = single(to_unit(bits) - 0.5)  # never 0: the number's side, and the chance of more
    y = np.sqrt(-2.0 * _log(abs(tail)))
    square = y * y
    top = (4.53642210148e-5 * square + (0.0204231210245 * y + 0.342242088547)) * square + (y + 0.322232431088)
    bottom = (3.8560700634e-3 * square + (0.10353775285 * y + 0.531103462366)) * square
    return np.copysign(y - top / (bottom + (0.588581570495 * y + 0.099348462606)), tail)


@entry_point
def _fill(seeds: Array, stream: int, out: Array) -> None:
    for lane in range(len(seeds)):
        key = to_key(np.uint64(seeds[lane]))
        for index in range(out.shape[1]):
            out[lane, index] = to_unit(random_bits(key, np.uint64(stream), np.uint64(index)))


def uniform(seeds: Array, stream: int, count: int) -> Array:
    """The first `count` numbers of a stream, in a row for each seed."""
    out = np.empty((len(seeds), count))
    _fill(seeds, stream, out)
    return out


def within(ends: tuple[float, float], seeds: Array, stream: int, count: int) -> Array:
    """Like `uniform`, between these ends."""
    if ends[0] == ends[1]:
        return np.full((len(seeds), count), ends[0])
    return ends[0] + (ends[1] - ends[0]) * uniform(seeds, stream, count)
