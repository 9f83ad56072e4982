"""A unit of scoring work: one policy on a few episodes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from tank_gym.environments import Setup
from tank_gym.errors import PolicyFailure
from tank_gym.optimising.optimum import optimal_actions
from tank_gym.playing.rollout import Rollout, play
from tank_gym.policies.factory import build_for_play
from tank_gym.results.board import replayed


class Optimum:
    """Stands in a job's `policy` for the yardstick."""


@dataclass(frozen=True)
class Job:
    setup: Setup
    policy: Any
    seeds: list[int]

    def run(self, on_progress: Callable[[], None]) -> Rollout | PolicyFailure:
        """A policy's own faults are returned. A wrong name, file or plant is the caller's, and is raised."""
        try:
            if self.policy is Optimum:
                actions = optimal_actions(self.setup, self.seeds, on_progress)
                return Rollout(replayed(self.setup, self.seeds, actions), actions, 0.0)
            return play(self.setup, build_for_play(self.policy, self.setup), self.seeds, on_step=on_progress)
        except PolicyFailure as failure:
            return failure
