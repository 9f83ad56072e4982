"""Running laws on a paper's scenarios."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tank_gym import Scenario, load_scenario, make_policy
from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.playing import Trajectory, play, replay


@dataclass(frozen=True)
class Outcome(Trajectory):
    seconds_per_step: float  # of the law, for its whole batch

    def during(self, start: float, end: float = np.inf) -> Array:
        return (self.time >= start) & (self.time < end)

    def iae(self, start: float = 0, end: float = np.inf) -> float:
        within = self.during(start, end)
        return float(np.trapezoid(np.abs(self.errors[within]).sum(axis=1), self.time[within]))

    def travel(self, start: float = 0) -> float:
        return float(np.abs(np.diff(self.pumps[self.during(start)], axis=0)).sum())

    def peak(self, start: float = 0, end: float = np.inf) -> Array:
        """The largest error of each controlled tank."""
        return np.abs(self.errors[self.during(start, end)]).max(axis=0)

    def time_within(self, band: Array | float, start: float = 0, end: float = np.inf) -> Array:
        """For each controlled tank, how long after `start` its error last lies outside the band."""
        outside = (np.abs(self.errors) > band) & self.during(start, end)[:, None]
        return np.max(outside * (self.time[:, None] - start), axis=0)


@dataclass(frozen=True)
class Run:
    """A law with its paper's gains, changed by `gains`, on a scenario with some keys replaced by `changes`.

    `untold` changes the plant without telling the law.
    """

    env: str
    scenario: str
    policy: str
    gains: Mapping[str, Any] = field(default_factory=dict)
    changes: Mapping[str, Any] = field(default_factory=dict)
    untold: Mapping[str, Any] = field(default_factory=dict)

    def with_gains(self, **gains: Any) -> "Run":
        return replace(self, gains={**self.gains, **gains})

    def with_changes(self, **changes: Any) -> "Run":
        return replace(self, changes={**self.changes, **changes})

    @property
    def batch(self) -> str:
        """Runs that agree in this differ only in gains that each lane may have for itself."""
        return repr(replace(self, gains={name: x for name, x in self.gains.items() if name in _SHARED_GAINS}))

    def perform(self) -> Outcome:
        return perform([self])[0]


_SHARED_GAINS = ("horizon", "magnitude")


def perform(runs: Sequence[Run]) -> list[Outcome]:
    """Play runs of one `batch` together."""
    first = runs[0]
    keys = load_scenario(first.scenario, first.env).as_data() | dict(first.changes)
    known = Setup(first.env, Scenario(**keys))
    true = Setup(first.env, Scenario(**keys | {"plant": keys["plant"] | dict(first.untold)}))
    name, _, which = first.policy.partition("@")
    usual = make_policy(name, known, which or "paper")
    each = [type(usual)(known.task, {**usual.gains, **run.gains}).gains for run in runs]
    rows = {gain: np.array([gains[gain] for gains in each]) for gain in usual.gains}
    policy = type(usual)(known.task, {gain: x if (x != x[0]).any() else x[0] for gain, x in rows.items()})
    seeds = [0] * len(runs)
    rollout = play(true, policy, seeds)
    seconds = rollout.seconds_per_step * len(runs)
    return [Outcome(**vars(one), seconds_per_step=seconds) for one in replay(true, seeds, rollout.actions)]
