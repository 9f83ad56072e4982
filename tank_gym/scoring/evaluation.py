"""Scoring policies on the test episodes."""

import copy
from collections.abc import Callable
from typing import Any

from tank_gym.scenario.seeds import scoring_seeds
from tank_gym.scoring.registry import as_setup, label, make_policy
from tank_gym.scoring.results import Results, Score
from tank_gym.scoring.rollout import PolicyFailure, play


def evaluate(
    policies: Any, env: Any, episodes: int = 50, on_step: Callable[[], None] | None = None, **keywords: Any
) -> Results:
    """Score each policy on the same episodes. `keywords` are those of the environment."""
    setup, seeds, scores = as_setup(env, **keywords), scoring_seeds(episodes), []
    for policy in policies if isinstance(policies, list | tuple) else [policies]:
        built = make_policy(policy, copy.deepcopy(setup.task))
        try:
            rollout = play(setup, built, seeds, on_step=on_step)
            scores.append(Score(label(policy), rollout.metrics, rollout.seconds_per_step))
        except PolicyFailure as failure:
            scores.append(Score(label(policy), failure=str(failure)))
    return Results(f"{setup.plant.origin}, {setup.scenario.name}, mean of {episodes} episodes", scores)
