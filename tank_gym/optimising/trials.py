"""Playing sets of gains on the tuning episodes."""

import contextlib
import copy
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.optimising.parallel import RowFunction, in_parallel
from tank_gym.optimising.search import SearchSpace
from tank_gym.playing import play
from tank_gym.policies import Policy
from tank_gym.scenario.seeds import TUNING

# Each generation plays the next batch of the episodes, so that the search cannot overfit a few of them.
_BATCHES = 16
_SMALLEST_BATCH = 6
_LEAST_BENEFIT = 0.002  # a term that can be switched off stays on only if it lowers the objective by this share


class Means(NamedTuple):
    """The means over all the tuning episodes, for one set of gains."""

    objective: float = np.inf
    iae: float = np.inf


class Trials:
    """Plays sets of gains on the tuning episodes, and keeps the set that did best on all of them.

    A set of gains is a row of numbers, in the order of the `SearchSpace`.
    """

    def __init__(self, policy_class: type[Policy], setup: Setup, space: SearchSpace, episodes: int) -> None:
        self.setup = setup
        self.space = space
        self.episodes = episodes
        self.batch_size = min(episodes, max(episodes // _BATCHES, _SMALLEST_BATCH))
        self.episodes_played = 0  # counting repeats
        self.best_gains = space.default
        self.best_means = Means()
        self.default_means = Means()
        self._play_here = functools.partial(_play_lanes, policy_class, setup, space)
        self._play: RowFunction = self._play_here

    @contextlib.contextmanager
    def on_processes(self, count: int) -> Iterator[None]:
        """Within this block, the lanes of each trial are divided among so many processes."""
        try:
            with in_parallel(self._play_here, count) as self._play:
                yield
        finally:
            self._play = self._play_here

    def objectives_on_batch(self, gain_sets: Array, batch_number: int) -> Array:
        """The mean objective of each set of gains on one batch of the episodes."""
        episodes = (batch_number * self.batch_size + np.arange(self.batch_size)) % self.episodes
        return self._means(gain_sets, episodes)[:, 0]

    def check(self, gains: Array, allowance: float = 0.0) -> None:
        """Play one set of gains on all the episodes, and keep it if it beats the best so far.

        With an `allowance`, it is also kept if its objective is higher by less than that share.
        """
        objective, iae = self._means(gains[None], np.arange(self.episodes))[0]
        if objective < self.best_means.objective * (1 + allowance):
            self.best_gains = gains
            self.best_means = Means(objective, iae)

    def check_defaults(self) -> None:
        """The first check."""
        self.check(self.space.default)
        self.default_means = self.best_means

    def switch_off_useless_terms(self) -> None:
        for term in np.flatnonzero(self.space.can_be_off & (self.best_gains != 0)):
            without_term = self.best_gains.copy()
            without_term[term] = 0
            self.check(without_term, allowance=_LEAST_BENEFIT)

    def _means(self, gain_sets: Array, episodes: Array) -> Array:
        """`[set, 2]`: the mean objective and IAE of each set of gains on these episodes."""
        episode_of_lane = np.tile(episodes, len(gain_sets))
        gains_of_lane = np.repeat(gain_sets, len(episodes), axis=0)
        lanes = np.column_stack([episode_of_lane, gains_of_lane])
        self.episodes_played += len(lanes)
        return self._play(lanes).reshape(len(gain_sets), len(episodes), 2).mean(axis=1)


def _play_lanes(policy_class: type[Policy], setup: Setup, space: SearchSpace, lanes: Array) -> Array:
    """`[lane, 2]`: the objective and the IAE. Each row of `lanes` holds an episode's number and then the gains."""
    episodes = lanes[:, 0].astype(np.int64)
    gains = space.by_name(lanes[:, 1:])
    policy = policy_class(copy.deepcopy(setup.task), gains)
    with np.errstate(all="ignore"):  # bad gains may overflow, and then they simply lose
        metrics = play(setup, policy, (TUNING + episodes).tolist(), allow_nan=True).metrics
    return np.column_stack([metrics["objective"], metrics["iae"]])
