"""95% intervals from a paired bootstrap over episodes, and over training runs where there are several.

Values are `[episode]`, or `[run, episode]`.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tank_gym.arrays import Array

RESAMPLES = 2000
LEAST_EPISODES = 8  # for an interval
_NEGLIGIBLE = 1e-12  # a relative spread or variance below this is only rounding
_CHUNKS = 20  # the resamples are multiplied in this many parts, since each part is converted to float64 for it


class Estimate(NamedTuple):
    """A value with its 95% interval. The ends of the interval are NaN if there are too few episodes."""

    value: float
    low: float
    high: float


@functools.lru_cache(maxsize=2)
def _resample_counts(episodes: int, seed: int) -> Array:
    """`[resample, episode]`: how often each resample holds each episode."""
    random = np.random.default_rng(seed)
    counts = np.empty((RESAMPLES, episodes), np.uint8)
    for row in counts:
        row[:] = np.bincount(random.integers(episodes, size=episodes), minlength=episodes)
    return counts


class Bootstrap:
    """Studentised intervals, which keep their coverage on skewed scores. All use the same resampled episodes."""

    def __init__(self, episodes: int, seed: int = 0) -> None:
        self.episodes = episodes
        self.seed = seed
        self.counts = _resample_counts(episodes, seed)

    def mean(self, values: Array) -> Estimate:
        return self._sum_of_means([values])

    def ratio(self, numerator: Array, denominator: Array) -> Estimate | None:
        """The ratio of two means, by the delta method. None if the denominator's mean is not positive."""
        if not denominator.mean() > 0:
            return None
        ratio = numerator.mean() / denominator.mean()
        linearised = ratio + (numerator - ratio * denominator) / denominator.mean()
        return self.mean(linearised)

    def geometric_ratio(self, numerators: Iterable[Array], denominators: Iterable[Array]) -> Estimate:
        """The geometric mean of several ratios of two means, by the delta method on their logarithms.

        The ratios share their episodes' seeds. Those with the same number of runs are taken to share their runs.
        """
        terms_by_shape: dict[tuple[int, ...], list[Array]] = {}
        for numerator, denominator in zip(numerators, denominators, strict=True):
            log_ratio = np.log(numerator.mean() / denominator.mean())
            linearised = log_ratio + numerator / numerator.mean() - denominator / denominator.mean()
            terms_by_shape.setdefault(linearised.shape, []).append(linearised)
        count = sum(len(terms) for terms in terms_by_shape.values())
        mean_logarithm = self._sum_of_means([np.sum(terms, axis=0) / count for terms in terms_by_shape.values()])
        value, low, high = np.exp(mean_logarithm).tolist()
        return Estimate(value, low, high)

    def tells_apart(self, one: Array, other: Array) -> bool:
        """Whether the interval of the paired difference excludes zero."""
        difference = self._sum_of_means([one, -other])
        return difference.low > 0 or difference.high < 0

    def _sum_of_means(self, terms: Sequence[Array]) -> Estimate:
        """The sum of the terms' means. They share their episodes, and each has its own runs."""
        by_episode = np.sum([np.atleast_2d(term).mean(axis=0) for term in terms], axis=0)
        mean = float(by_episode.mean())
        spread = float(by_episode.std())
        if self.episodes < LEAST_EPISODES:
            return Estimate(mean, np.nan, np.nan)
        terms_with_runs = [term for term in terms if term.ndim == 2 and len(term) > 1]
        errors = np.zeros(RESAMPLES)  # of the mean, in each resample
        if spread > _NEGLIGIBLE * abs(mean):
            # The interaction of runs and episodes also shows in the spread of the runs, and is counted only there.
            interaction = sum(_interaction_variance(term) for term in terms_with_runs)
            episode_spread = np.sqrt(max(spread**2 - interaction, 0))
            errors += episode_spread * self._studentised_means((by_episode - mean) / spread)
        random = np.random.default_rng([self.seed, 1])  # another stream than that of the episodes
        for term in terms_with_runs:
            errors += _run_errors(term.mean(axis=1), random)
        upper_error, lower_error = np.quantile(errors, [0.975, 0.025])
        return Estimate(mean, mean - float(upper_error), mean - float(lower_error))

    def _studentised_means(self, standardised: Array) -> Array:
        """For each resample, its mean divided by its standard deviation."""
        powers = np.column_stack([standardised, standardised**2]) / self.episodes
        moments = np.concatenate([counts @ powers for counts in np.split(self.counts, _CHUNKS)])
        means, mean_squares = moments.T
        variances = np.maximum(mean_squares - means**2, _NEGLIGIBLE)
        return means / np.sqrt(variances)


def _run_errors(run_means: Array, random: np.random.Generator) -> Array:
    """For each resample of the runs, how far its mean is from the mean of all the runs.

    A few runs understate their own spread, so each resample is widened by a random factor, as in Student's t.
    """
    runs = len(run_means)
    errors = random.choice(run_means - run_means.mean(), (RESAMPLES, runs)).mean(axis=1)
    widening = np.sqrt(runs / random.chisquare(runs - 1, RESAMPLES))
    return errors * widening


def _interaction_variance(values: Array) -> float:
    """The part of the variance of the episodes' means that is due to neither a run alone nor an episode alone."""
    residuals = values - values.mean(axis=0) - values.mean(axis=1, keepdims=True) + values.mean()
    return float(np.mean(residuals**2)) / (len(values) - 1)


def interquartile_mean(values: Array) -> float:
    """The mean of the runs' means, without the best and the worst quarter of the runs (Agarwal et al. 2021)."""
    run_means = np.sort(values.mean(axis=1))
    quarter = len(run_means) // 4
    return float(run_means[quarter : len(run_means) - quarter].mean())
