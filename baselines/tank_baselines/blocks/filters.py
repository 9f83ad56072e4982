"""Filters over a window of past samples. The window is fixed, so a step costs the same all through an episode.

Arrays are in Fortran order, which keeps the lanes of a batch next to each other in memory. See `tank_gym.arrays.dot`.
"""

import numpy as np

from tank_gym import InputError
from tank_gym.arrays import Array, dot

MAX_TAPS = 20_000
_MIN_MODULATING_PERIODS = 4  # a shorter window has too few samples for a second derivative


def _periods_in(seconds: float, dt: float) -> int:
    """The length of a window in periods. Refuses one that is too long."""
    if seconds / dt > MAX_TAPS:
        raise InputError(f"a window of {seconds:g} s at dt={dt:g} has over {MAX_TAPS:,} samples. Shorten it.")
    return round(seconds / dt)


class Window:
    """The last `length` samples of a signal, oldest first, along a new last axis. It starts filled with `initial`."""

    def __init__(self, initial: Array, length: int) -> None:
        self.length = length
        self.oldest = 0
        # A ring buffer in which every sample is kept twice, so that the window is always one slice.
        self.samples = np.asfortranarray(np.repeat(initial[..., None], 2 * length, axis=-1))

    def push(self, sample: Array) -> Array:
        """Replace the oldest sample by this one, and return the window."""
        self.samples[..., self.oldest] = sample
        self.samples[..., self.oldest + self.length] = sample
        self.oldest = (self.oldest + 1) % self.length
        return self.samples[..., self.oldest : self.oldest + self.length]


class DerivativeFilter:
    """Estimates a signal and its first two derivatives, each as a sum over a window with `kernels[sample, order]`."""

    def __init__(self, kernels: Array, initial: Array) -> None:
        self.kernels = kernels
        self.window = Window(initial, len(kernels))

    def __call__(self, sample: Array) -> Array:
        """`[..., order]`: the estimates after this sample."""
        taps, orders = self.kernels.shape
        window = self.window.push(sample).reshape(-1, taps, order="F")
        return dot(window, self.kernels).reshape(*sample.shape, orders, order="F")


def difference_kernels(dt: float) -> Array:
    """The kernels for the newest sample, and its first and second backward difference."""
    weights = np.array(
        [
            [0, 0, 1],  # the oldest sample
            [0, -1, -2],
            [1, 1, 1],  # the newest
        ]
    )
    return weights / [1, dt, dt**2]


def modulating_kernels(horizon: float, dt: float) -> Array:
    """M⁰, M¹ and M² for the modulating function τ²(T-τ)², over at least four periods.

    Each kernel is shifted and scaled to be exact on a parabola, where it gives the value's mean and the
    derivatives at the middle of the window, T/2 ago.
    """
    periods = max(_periods_in(horizon, dt), _MIN_MODULATING_PERIODS)
    x = np.linspace(-1, 1, periods + 1)  # the position in the window
    time = x * periods * dt / 2  # from the middle of the window
    # The modulating function and its two derivatives, each up to a factor.
    value = (1 - x**2) ** 2
    slope = x * (1 - x**2)
    curvature = 3 * x**2 - 1
    curvature[[0, -1]] /= 2  # the trapezoidal rule; the other two are zero at the ends
    curvature -= curvature.mean()  # so that a constant signal gives exactly zero
    return np.column_stack([value / value.sum(), slope / (slope @ time), curvature / (curvature @ time**2 / 2)])


class GrunwaldLetnikov:
    """The derivative of any real order (an integral, if negative) over the last `memory` seconds.

    The signal counts as zero before its first sample. `order` may differ between loops and lanes.
    """

    def __init__(self, order: Array, dt: float, memory: float, shape: tuple[int, ...]) -> None:
        periods = max(_periods_in(memory, dt), 1)
        j = np.arange(1, periods + 1)
        # The sample j periods ago has the coefficient c[j] = c[j-1]·(1 - (order + 1)/j), with c[0] = 1.
        ratios = 1 - (order[..., None] + 1) / j
        coefficients = np.cumprod(np.insert(ratios, 0, 1.0, axis=-1), axis=-1)
        oldest_first = coefficients[..., ::-1]
        self.weights = np.asfortranarray(oldest_first * dt ** -order[..., None])
        self.window = Window(np.zeros(shape), periods + 1)

    def __call__(self, sample: Array) -> Array:
        return np.einsum("...t,...t->...", self.window.push(sample), self.weights)
