"""Running laws on a paper's scenarios."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tank_gym import Policy, Scenario, load_scenario, make_policy
from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.playing import Trajectory, play, replay

# A law takes one value of each of these for a whole batch. Any other gain may differ between the lanes.
_BATCH_WIDE_GAINS = ("horizon", "magnitude")


@dataclass(frozen=True)
class Outcome(Trajectory):
    """The trajectory of a run, with the measures that the papers use. Times are in s."""

    seconds_per_step: float  # of the law, for its whole batch

    def during(self, start: float, end: float = np.inf) -> Array:
        """Which samples lie in this interval."""
        return (self.time >= start) & (self.time < end)

    def iae(self, start: float = 0, end: float = np.inf) -> float:
        within = self.during(start, end)
        return float(np.trapezoid(np.abs(self.errors[within]).sum(axis=1), self.time[within]))

    def travel(self, start: float = 0) -> float:
        return float(np.abs(np.diff(self.pumps[self.during(start)], axis=0)).sum())

    def peak_error(self, start: float = 0, end: float = np.inf) -> Array:
        """The largest error of each controlled tank."""
        return np.abs(self.errors[self.during(start, end)]).max(axis=0)

    def settling_time(self, band: Array | float, start: float = 0, end: float = np.inf) -> Array:
        """For each controlled tank, how long after `start` its error last lies outside the band."""
        is_outside = (np.abs(self.errors) > band) & self.during(start, end)[:, None]
        elapsed = self.time[:, None] - start
        return np.max(is_outside * elapsed, axis=0)


@dataclass(frozen=True)
class Run:
    """One episode of a law with its paper's gains, on one of the paper's scenarios."""

    env: str
    scenario: str
    policy: str  # NAME@tuned takes the tuned gains in place of the paper's
    gains: Mapping[str, Any] = field(default_factory=dict)  # which replace some of those
    changes: Mapping[str, Any] = field(default_factory=dict)  # keys of the scenario to replace
    mismatch: Mapping[str, Any] = field(default_factory=dict)  # changes to the plant that the law does not know of

    def with_gains(self, **gains: Any) -> "Run":
        return replace(self, gains={**self.gains, **gains})

    def with_changes(self, **changes: Any) -> "Run":
        return replace(self, changes={**self.changes, **changes})

    @property
    def batch_key(self) -> str:
        """Runs with the same key differ only in gains that each lane may have for itself, and can play together."""
        batch_wide = {name: value for name, value in self.gains.items() if name in _BATCH_WIDE_GAINS}
        return repr(replace(self, gains=batch_wide))

    def perform(self) -> Outcome:
        return perform([self])[0]


OutcomeOf = Callable[[Run], Outcome]  # looks up a run that has been played


def perform(runs: Sequence[Run]) -> list[Outcome]:
    """Play runs with the same `batch_key` together, one in each lane."""
    first = runs[0]
    nominal_keys = load_scenario(first.scenario, first.env).as_data() | dict(first.changes)
    true_keys = nominal_keys | {"plant": nominal_keys["plant"] | dict(first.mismatch)}
    nominal_setup = Setup(first.env, Scenario(**nominal_keys))
    true_setup = Setup(first.env, Scenario(**true_keys))

    seeds = [0] * len(runs)
    rollout = play(true_setup, _batch_policy(runs, nominal_setup), seeds)
    seconds_per_step = rollout.seconds_per_step * len(runs)
    trajectories = replay(true_setup, seeds, rollout.actions)
    return [Outcome(**vars(trajectory), seconds_per_step=seconds_per_step) for trajectory in trajectories]


def _batch_policy(runs: Sequence[Run], setup: Setup) -> Policy:
    """The runs' law, with each run's gains in that run's lane."""
    name, _, which_gains = runs[0].policy.partition("@")
    base = make_policy(name, setup, which_gains or "paper")
    law = type(base)
    checked_gains = [law(setup.task, {**base.gains, **run.gains}).gains for run in runs]
    batch_gains = {}
    for gain in base.gains:
        by_lane = np.array([gains[gain] for gains in checked_gains])
        lanes_differ = (by_lane != by_lane[0]).any()
        batch_gains[gain] = by_lane if lanes_differ else by_lane[0]
    return law(setup.task, batch_gains)
