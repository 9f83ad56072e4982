"""Scoring policies on the test episodes."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym

from tank_gym.errors import InputError, check_count, check_number
from tank_gym.policies.factory import as_setup
from tank_gym.policies.registry import label
from tank_gym.results.results import Results
from tank_gym.scoring import executors
from tank_gym.scoring.scheduling import EPISODES, Comparison, run_comparisons

TIME_LIMIT = 60.0
_MERE_OBSERVERS = ("OrderEnforcing", "PassiveEnvChecker", "RecordEpisodeStatistics", "RecordVideo", "Monitor")


def evaluate(
    policies: Any,
    env: Any,
    episodes: int = EPISODES,
    *,
    seed_base: int = 0,
    optimum: bool = False,
    references: bool = True,
    workers: int | None = None,
    time_limit: float | None = None,
    **keywords: Any,
) -> Results:
    """Score policies on the same test episodes.

    `policies` is one policy, a list, or a mapping from names to policies. A policy is whatever `make_policy` takes,
    an instance, a function of one observation, or a model with `predict`. `env` is an id, a plant or an environment,
    and `keywords` are those of `gym.make`. `optimum` solves the yardstick where none is shipped. With `workers` or
    `time_limit` (seconds for one step), the policies run in other processes.
    """
    _refuse_wrappers(env)
    if not isinstance(policies, Mapping):
        policies = by_label(policies if isinstance(policies, list | tuple) else [policies])
    execute = executors.here if workers is None and time_limit is None else local_executor(workers, time_limit)
    comparison = Comparison(as_setup(env, **keywords), policies, episodes, seed_base, optimum)
    return Results(run_comparisons([comparison], execute), references=references)


def _refuse_wrappers(env: Any) -> None:
    while isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        if type(env).__name__ not in _MERE_OBSERVERS:
            raise InputError(
                f"scoring plays the bare environment, so {type(env).__name__} would be ignored. "
                "Pass the id, and do the wrapper's work inside the policy."
            )
        env = env.env


def local_executor(workers: int | None, time_limit: float | None) -> executors.Executor:
    count = check_count("workers", 1 if workers is None else workers, 1, 256)
    return executors.processes(count, check_time_limit(time_limit))


def check_time_limit(seconds: float | None) -> float:
    return check_number("time_limit", TIME_LIMIT if seconds is None else seconds, 0.1, 1e6)


def by_label(policies: Sequence[Any]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for policy in policies:
        policy = os.fspath(policy) if isinstance(policy, os.PathLike) else policy
        name, number = label(policy), 1
        while name in named and not (isinstance(policy, str) and named[name] == policy):
            number += 1
            name = f"{label(policy)} ({number})"
        named[name] = policy
    return named
