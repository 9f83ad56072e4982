"""Running a law on a paper's scenario."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tank_gym import Scenario, make_policy
from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.playing import Trajectory, play, replay


@dataclass(frozen=True)
class Outcome(Trajectory):
    probed: Array

    def during(self, start: float, end: float = np.inf) -> Array:
        return (self.time >= start) & (self.time < end)

    def iae_after(self, start: float) -> float:
        late = self.during(start)
        return float(np.trapezoid(np.abs(self.errors[late]).sum(axis=1), self.time[late]))

    def time_within(self, band: Array | float, start: float = 0, end: float = np.inf) -> Array:
        """For each controlled tank, how long after `start` its error last lies outside the band."""
        outside = (np.abs(self.errors) > band) & self.during(start, end)[:, None]
        return np.max(outside * (self.time[:, None] - start), axis=0)


@dataclass(frozen=True)
class Run:
    """A law with its paper's gains, changed by `gains`. `keywords` go to the environment."""

    scenario: str | Scenario
    policy: str
    gains: Mapping[str, Any] = field(default_factory=dict)
    keywords: Mapping[str, Any] = field(default_factory=dict)
    probe: str | None = None  # an attribute of the law to record at each step

    def perform(self, env: str) -> Outcome:
        setup = Setup(env, self.scenario, **self.keywords)
        policy = make_policy(self.policy, setup, {**make_policy(self.policy, setup, "paper").gains, **self.gains})
        probed: list[Array] = []
        record = (lambda: probed.append(getattr(policy, str(self.probe))[0])) if self.probe else None
        trajectory = replay(setup, [0], play(setup, policy, [0], on_step=record).actions)[0]
        return Outcome(**vars(trajectory), probed=np.array(probed[:1] + probed))
