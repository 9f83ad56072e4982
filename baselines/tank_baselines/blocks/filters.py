"""Filters over a window of past samples. The window is fixed, so a step costs the same all through an episode."""

import numpy as np

from tank_gym import InputError
from tank_gym.arrays import Array, dot

MAX_TAPS = 20_000


def _check_taps(seconds: float, dt: float) -> int:
    if seconds / dt > MAX_TAPS:
        raise InputError(f"a window of {seconds:g} s at dt={dt:g} has over {MAX_TAPS:,} samples. Shorten it.")
    return round(seconds / dt)


class Window:
    """The last `length` samples of a signal, oldest first, along a new last axis."""

    def __init__(self, past: Array, length: int) -> None:
        self.length, self.head = length, 0
        # Every sample is kept twice, so that the window is always one slice.
        self.samples = np.asfortranarray(np.repeat(past[..., None], 2 * length, axis=-1))

    def push(self, sample: Array) -> Array:
        self.samples[..., self.head] = self.samples[..., self.head + self.length] = sample
        self.head = (self.head + 1) % self.length
        return self.samples[..., self.head : self.head + self.length]


class DerivativeFilter:
    """A signal with its first and second derivative, as `kernels[sample, order]` weigh its window."""

    def __init__(self, kernels: Array, past: Array) -> None:
        self.kernels, self.window = kernels, Window(past, len(kernels))

    def __call__(self, sample: Array) -> Array:
        """`[..., order]`"""
        window = self.window.push(sample).reshape(-1, len(self.kernels), order="F")
        return dot(window, self.kernels).reshape(*sample.shape, 3, order="F")


def difference_kernels(dt: float) -> Array:
    """The newest sample and its backward differences."""
    return np.array([[0, 0, 1], [0, -1, -2], [1, 1, 1]]) / [1, dt, dt**2]


def modulating_kernels(horizon: float, dt: float) -> Array:
    """M⁰, M¹ and M² for the modulating function τ²(T-τ)², over at least four periods.

    Each kernel is shifted and scaled to be exact on a parabola, where it gives the value's mean and the
    derivatives at the middle of the window, T/2 ago.
    """
    periods = max(_check_taps(horizon, dt), 4)
    x = np.linspace(-1, 1, periods + 1)
    age = x * periods * dt / 2
    value, slope, bend = (1 - x**2) ** 2, x * (1 - x**2), 3 * x**2 - 1
    bend[[0, -1]] /= 2
    bend -= bend.mean()
    return np.column_stack([value / value.sum(), slope / (slope @ age), bend / (bend @ age**2 / 2)])


class GrunwaldLetnikov:
    """The derivative of any real order (an integral, if negative) over the last `memory` seconds.

    The signal counts as zero before its first sample. `order` may differ between loops and lanes.
    """

    def __init__(self, order: Array, dt: float, memory: float, shape: tuple[int, ...]) -> None:
        j = np.arange(1, max(_check_taps(memory, dt), 1) + 1)
        binomials = np.cumprod(np.insert(1 - (order[..., None] + 1) / j, 0, 1.0, axis=-1), axis=-1)
        self.weights = np.asfortranarray(binomials[..., ::-1] * dt ** -order[..., None])
        self.window = Window(np.zeros(shape), len(j) + 1)

    def __call__(self, sample: Array) -> Array:
        return np.einsum("...t,...t->...", self.window.push(sample), self.weights)
