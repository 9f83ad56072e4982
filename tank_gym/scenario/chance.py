"""Random numbers as pure functions of (episode seed, stream, index)."""

import math

import numpy as np

from tank_gym.arrays import Array
from tank_gym.compiling import compiled, entry_point

# Each source of chance has its own stream, so that changing one leaves the others as they were.
SUCCESSOR, OUTLETS, PUMP_GAINS, TANK_AREAS, START, SETPOINT, DISTURBANCE = range(7)
NOISE = 1_000  # plus the tank's number
STEADY_STATE = 2_000  # plus the set-point's number; the start is number 0

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@compiled
def _mix(x: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64 (Steele, Lea and Flood 2014)."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@compiled
def random_bits(seed: int, stream: int, index: int) -> np.uint64:
    position = (np.uint64(stream) << np.uint64(40)) + np.uint64(index) + np.uint64(1)
    return _mix(_mix(np.uint64(seed) + _GOLDEN) + position * _GOLDEN)


@compiled
def to_unit(bits: np.uint64) -> float:
    """The upper 40 bits, as a number strictly between 0 and 1."""
    return (float(np.int64(bits >> np.uint64(24))) + 0.5) * 2.0**-40


@compiled
def to_second_unit(bits: np.uint64) -> float:
    """The lower 24 bits, as a second and independent such number."""
    return (float(np.int64(bits & np.uint64(0xFFFFFF))) + 0.5) * 2.0**-24


# The normal quantile by Acklam's rational approximation (relative error 1.2e-9), in two parts, because
# the centre needs no logarithm and so runs in vector registers.
TAIL = 0.02425


@compiled
def central_quantile(p: float) -> float:
    q = p - 0.5
    r = q * q
    top = (-39.69683028665376 * r + 220.9460984245205) * r - 275.9285104469687
    top = ((top * r + 138.3577518672690) * r - 30.66479806614716) * r + 2.506628277459239
    bottom = (-54.47609879822406 * r + 161.5858368580409) * r - 155.6989798598866
    bottom = ((bottom * r + 66.80131188771972) * r - 13.28068155288572) * r + 1.0
    return q * top / bottom


@compiled
def tail_quantile(p: float) -> float:
    q = math.sqrt(-2.0 * math.log(min(p, 1.0 - p)))
    top = (-0.007784894002430293 * q - 0.3223964580411365) * q - 2.400758277161838
    top = ((top * q - 2.549732539343734) * q + 4.374664141464968) * q + 2.938163982698783
    bottom = (0.007784695709041462 * q + 0.3224671290700398) * q + 2.445134137142996
    bottom = (bottom * q + 3.754408661907416) * q + 1.0
    return math.copysign(top / bottom, p - 0.5)


@entry_point
def _fill(seeds: Array, stream: int, out: Array) -> None:
    for lane in range(len(seeds)):
        for index in range(out.shape[1]):
            out[lane, index] = to_unit(random_bits(seeds[lane], stream, index))


def uniform(seeds: Array, stream: int, count: int) -> Array:
    """The first `count` numbers of a stream, in a row for each seed."""
    out = np.empty((len(seeds), count))
    _fill(seeds, stream, out)
    return out
