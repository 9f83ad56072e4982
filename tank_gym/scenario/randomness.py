"""Random numbers without a state: each is a hash of an episode's seed, a stream and an index.

So a number does not depend on the order in which numbers are drawn, or on the other episodes of a batch.
"""

import math

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling import entry_point, jitable
from tank_gym.compiling.tracing import Pack, as_float32

# Each random quantity has its own stream, so that changing one leaves the others as they were.
SUCCESSOR, OUTLETS, PUMP_GAINS, TANK_AREAS, START, SETPOINT, DISTURBANCE = range(7)
PUMP_LAG, PUMP_DELAY, PUMP_CURVE, SENSOR_LAG, SHARE, PERIOD = range(7, 13)
NOISE = 1_000  # plus the tank's number
STEADY_STATE = 2_000  # plus the set-point's number; the start is number 0
WIDER_STEADY_STATE = 3_000  # likewise
RANDOM_INFLOW = 4_000  # plus the event's row

_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)  # SplitMix64's increment: 2⁶⁴ over the golden ratio
_INDEX_BITS = np.uint64(40)  # each stream has 2⁴⁰ numbers

# The layout of a float32.
_MANTISSA_BITS = 23
_EXPONENT_BIAS = 127


@jitable
def _mix(x: Pack) -> Pack:
    """The finaliser of SplitMix64 (Steele, Lea and Flood 2014)."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@jitable
def to_key(seed: Pack) -> Pack:
    """Hash a seed, so that neighbouring seeds give unrelated numbers."""
    return _mix(seed + _GOLDEN_GAMMA)


@jitable
def random_bits(key: Pack, stream: Pack, index: Pack) -> Pack:
    """64 random bits. All three arguments must be uint64."""
    counter = index + (stream << _INDEX_BITS) + np.uint64(1)
    return _mix(key + counter * _GOLDEN_GAMMA)


@jitable
def to_unit(bits: Pack) -> Pack:
    """A uniform number strictly between 0 and 1, from the upper 40 bits."""
    return ((bits >> np.uint64(24)) + 0.5) * 2.0**-40


def to_second_unit(bits: Pack) -> Pack:
    """Like `to_unit`, but from the lower 24 bits, so the two numbers are independent."""
    return ((bits & np.uint64(0xFFFFFF)) + 0.5) * 2.0**-24


def _log(x: Pack) -> Pack:
    """The logarithm of a positive float32. It uses only arithmetic, so that every machine gives the same bits."""
    # Split x into mantissa · 2^exponent, with the mantissa between 1 and 2.
    bits = x.view(np.int32)
    mantissa_bits = bits & (2**_MANTISSA_BITS - 1)
    mantissa = (mantissa_bits | (_EXPONENT_BIAS << _MANTISSA_BITS)).view(np.float32)
    exponent = as_float32((bits >> _MANTISSA_BITS) - _EXPONENT_BIAS)
    # log(mantissa / √2) = 2·artanh(z) ≈ 2·z·(1 + z²/3 + z⁴/5 + z⁶/7)
    z = (mantissa - math.sqrt(2)) / (mantissa + math.sqrt(2))
    z2 = z * z
    series = (z2 * (1 / 7) + 1 / 5) * (z2 * z2) + (z2 * (1 / 3) + 1)
    return 2 * z * series + (exponent + 0.5) * math.log(2)


def to_normal(bits: Pack) -> Pack:
    """A standard normal number in float32, from the upper 40 bits.

    This is Odeh and Evans's (1974) approximation of the inverse distribution function. Its error is below 2e-6.
    """
    # The sign of this chooses the tail, and its magnitude is the probability in that tail. It is never 0.
    tail = as_float32(to_unit(bits) - 0.5)
    y = np.sqrt(-2.0 * _log(abs(tail)))
    y2 = y * y
    numerator = (4.53642210148e-5 * y2 + (0.0204231210245 * y + 0.342242088547)) * y2 + (y + 0.322232431088)
    higher_terms = (3.8560700634e-3 * y2 + (0.10353775285 * y + 0.531103462366)) * y2
    denominator = higher_terms + (0.588581570495 * y + 0.099348462606)
    return np.copysign(y - numerator / denominator, tail)


@entry_point
def _fill(seeds: Array, stream: int, out: Array) -> None:
    for lane in range(len(seeds)):
        key = to_key(np.uint64(seeds[lane]))
        for index in range(out.shape[1]):
            out[lane, index] = to_unit(random_bits(key, np.uint64(stream), np.uint64(index)))


def uniform(seeds: Array, stream: int, count: int) -> Array:
    """`[seed, index]`: the first `count` numbers of a stream, uniform between 0 and 1."""
    out = np.empty((len(seeds), count))
    _fill(seeds, stream, out)
    return out


def uniform_between(ends: tuple[float, float], seeds: Array, stream: int, count: int) -> Array:
    """Like `uniform`, between the ends of a range."""
    low, high = ends
    if low == high:
        return np.full((len(seeds), count), low)
    return low + (high - low) * uniform(seeds, stream, count)
