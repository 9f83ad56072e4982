"""95% intervals from a paired bootstrap over episodes, and over training runs where there are several.

Values are `[episode]`, or `[run, episode]`.
"""

import functools
from collections.abc import Iterable, Sequence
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
        self.episodes, self.seed, self.counts = episodes, seed, _resampled(episodes, seed)

    def mean(self, values: Array) -> Estimate:
        return self._sum([values])

    def _sum(self, terms: Sequence[Array]) -> Estimate:
        """The sum of the terms' means. They share their episodes, and each has its own runs."""
        values = np.sum([np.atleast_2d(term).mean(axis=0) for term in terms], axis=0)
        mean, spread = float(values.mean()), float(values.std())
        if self.episodes < LEAST_EPISODES:
            return Estimate(mean, np.nan, np.nan)
        groups, errors = [term for term in terms if term.ndim == 2 and len(term) > 1], np.zeros(RESAMPLES)
        if spread > 1e-12 * abs(mean):
            # What is peculiar to one run on one episode also shows among the runs, and is counted there alone.
            shared = np.sqrt(max(spread**2 - sum(map(_peculiar_variance, groups)), 0))
            errors += shared * self._studentised((values - mean) / spread)
        random = np.random.default_rng([self.seed, 1])
        for group in groups:
            errors += _run_errors(group.mean(axis=1), random)
        above, below = np.quantile(errors, [0.975, 0.025])
        return Estimate(mean, mean - float(above), mean - float(below))

    def _studentised(self, scaled: Array) -> Array:
        powers = np.column_stack([scaled, scaled**2]) / self.episodes
        first, second = np.concatenate([rows @ powers for rows in np.split(self.counts, 20)]).T
        return first / np.sqrt(np.maximum(second - first**2, 1e-12))

    def ratio(self, top: Array, bottom: Array) -> Estimate | None:
        """The ratio of two means, by its first-order influence. None where the lower one is not positive."""
        if not bottom.mean() > 0:
            return None
        ratio = top.mean() / bottom.mean()
        return self.mean(ratio + (top - ratio * bottom) / bottom.mean())

    def geometric_ratio(self, tops: Iterable[Array], bottoms: Iterable[Array]) -> Estimate:
        """The geometric mean of several ratios of two means. They share their episodes' seeds, and may share runs."""
        alike: dict[tuple[int, ...], list[Array]] = {}
        for top, bottom in zip(tops, bottoms, strict=True):
            influence = np.log(top.mean() / bottom.mean()) + top / top.mean() - bottom / bottom.mean()
            alike.setdefault(influence.shape, []).append(influence)
        count = sum(map(len, alike.values()))
        return Estimate(*np.exp(self._sum([np.sum(terms, axis=0) / count for terms in alike.values()])).tolist())

    def tells_apart(self, one: Array, other: Array) -> bool:
        difference = self._sum([one, -other])
        return difference.low > 0 or difference.high < 0


def _run_errors(means: Array, random: np.random.Generator) -> Array:
    """How far the mean of resampled runs lies from theirs.

    A few runs understate their own spread, so each resample is widened by a draw of that error, as in Student's t.
    """
    runs = len(means)
    resampled = random.choice(means - means.mean(), (RESAMPLES, runs)).mean(axis=1)
    return resampled * np.sqrt(runs / random.chisquare(runs - 1, RESAMPLES))


def _peculiar_variance(group: Array) -> float:
    """The part of the variance among the episodes' means that is neither a run's nor an episode's."""
    rest = group - group.mean(axis=0) - group.mean(axis=1, keepdims=True) + group.mean()
    return float(np.mean(rest**2)) / (len(group) - 1)


def interquartile_mean(values: Array) -> float:
    """The mean of the runs' means, without the best and the worst quarter of the runs (Agarwal et al. 2021)."""
    means, cut = np.sort(values.mean(axis=1)), len(values) // 4
    return float(means[cut : len(means) - cut].mean())
