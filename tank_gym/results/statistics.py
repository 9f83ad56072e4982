"""95% intervals from a paired bootstrap over episodes."""

import functools
from typing import NamedTuple

import numpy as np

from tank_gym.arrays import Array

RESAMPLES = 2000
LEAST_EPISODES = 8


class Estimate(NamedTuple):
    """The interval is NaN with too few episodes."""

    value: float
    low: float
    high: float


@functools.lru_cache(maxsize=2)
def _resampled(episodes: int, seed: int) -> Array:
    """How often each resample holds each episode."""
    random, counts = np.random.default_rng(seed), np.empty((RESAMPLES, episodes), np.uint8)
    for row in counts:
        row[:] = np.bincount(random.integers(episodes, size=episodes), minlength=episodes)
    return counts


class Bootstrap:
    """Studentised intervals, which keep their coverage on skewed scores. All use the same resampled episodes."""

    def __init__(self, episodes: int, seed: int = 0) -> None:
        self.episodes, self.counts = episodes, _resampled(episodes, seed)

    def mean(self, values: Array) -> Estimate:
        mean, spread = float(values.mean()), float(values.std())
        if self.episodes < LEAST_EPISODES:
            return Estimate(mean, np.nan, np.nan)
        if spread <= 1e-12 * abs(mean):
            return Estimate(mean, mean, mean)
        scaled = (values - mean) / spread
        powers = np.column_stack([scaled, scaled**2]) / self.episodes
        first, second = np.concatenate([rows @ powers for rows in np.split(self.counts, 20)]).T
        t = first / np.sqrt(np.maximum(second - first**2, 1e-12))
        above, below = np.quantile(t, [0.975, 0.025])
        return Estimate(mean, mean - spread * float(above), mean - spread * float(below))

    def ratio(self, top: Array, bottom: Array) -> Estimate | None:
        """The ratio of two means, by its first-order influence. None where the lower one is not positive."""
        if not bottom.mean() > 0:
            return None
        ratio = top.mean() / bottom.mean()
        return self.mean(ratio + (top - ratio * bottom) / bottom.mean())

    def geometric_ratio(self, tops: Array, bottoms: Array) -> Estimate:
        """The geometric mean over the rows of the ratio of two means. The rows share their episodes' seeds."""
        top, bottom = tops.mean(axis=1, keepdims=True), bottoms.mean(axis=1, keepdims=True)
        influence = np.log(top / bottom) + tops / top - bottoms / bottom
        return Estimate(*np.exp(self.mean(influence.mean(axis=0))).tolist())

    def tells_apart(self, one: Array, other: Array) -> bool:
        difference = self.mean(one - other)
        return difference.low > 0 or difference.high < 0
