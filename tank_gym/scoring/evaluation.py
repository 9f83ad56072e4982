"""Scoring policies on the test episodes."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import gymnasium as gym

from tank_gym.environments import Setup, TankVectorEnv
from tank_gym.errors import InputError, check_count, check_number, warn
from tank_gym.playing.fairness import MEMORY
from tank_gym.policies.factory import EnvLike, PolicyLike, as_setup, is_mere_observer, make_policy
from tank_gym.policies.foreign import TIME_LIMIT
from tank_gym.policies.registry import label
from tank_gym.results.results import Results, check_index
from tank_gym.scoring import executors
from tank_gym.scoring.scheduling import EPISODES, Comparison, run_comparisons

Entrant = PolicyLike | Sequence[PolicyLike]


def evaluate(
    policies: PolicyLike | Sequence[Entrant] | Mapping[str, Entrant],
    env: EnvLike,
    episodes: int = EPISODES,
    *,
    seed_base: int = 0,
    optimum: bool = False,
    references: bool = True,
    workers: int | None = None,
    time_limit: float | None = None,
    rank_by: str = "iae",
    split: str = "test",
    **keywords: Any,
) -> Results:
    """Score policies on the same test episodes.

    `policies` is one policy, a list, or a mapping from names to policies. A policy is whatever `make_policy` takes,
    an instance, a function of one observation, or a model with `predict`. `env` is an id, a plant or an environment,
    and `keywords` are those of `gym.make`. `optimum` solves the yardstick where none is shipped. With `workers` or
    `time_limit` (seconds for one step), the policies run in other processes. `rank_by` is the index in the ranks.

    An inner list, as in `{"mine": [model_0, model_1]}`, or a folder of runs is one entry with several training seeds.
    `split="validation"` plays other episodes, on which it is fair to choose a checkpoint or a setting.
    """
    _refuse_wrappers(env)
    check_index(rank_by)
    setup = as_setup(env, **keywords).rewarding("iae")  # a stored objective always holds the IAE
    if isinstance(policies, Mapping):
        named = dict(policies)
    else:
        named = by_label(policies if isinstance(policies, list | tuple) else [policies])
    execute: executors.Executor = executors.here
    if workers is not None or time_limit is not None:
        execute = local_executor(workers, time_limit)
        # What a model was trained under can be seen only in this process.
        named |= {name: _with_models_built(policy, setup) for name, policy in named.items()}
    (board,) = run_comparisons([Comparison(setup, named, episodes, seed_base, optimum, split=split)], execute)
    for score in board.scores:
        if MEMORY in score.note:
            warn(f"{score.policy}: {MEMORY}. Clear any memory in a reset() method, or in a program on the line reset.")
    return Results([board], references=references, rank_by=rank_by)


def _with_models_built(policy: Any, setup: Setup) -> Any:
    if isinstance(policy, list | tuple):
        return [_with_models_built(run, setup) for run in policy]
    return make_policy(policy, setup) if hasattr(policy, "predict") and not isinstance(policy, type) else policy


def _refuse_wrappers(env: Any) -> None:
    while isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
        limit = env.spec and env.spec.max_episode_steps
        cuts_nothing = isinstance(env, gym.wrappers.TimeLimit) and limit and limit >= as_setup(env).steps
        if not (cuts_nothing or is_mere_observer(env)):
            raise InputError(
                f"scoring plays the bare environment, so {type(env).__name__} would be ignored. "
                "Pass the id, and for a model that was trained under it, tank_agents.with_wrappers(model, env)."
            )
        env = env.env
    if isinstance(env, TankVectorEnv) and env.max_episode_steps < env.setup.steps:
        raise InputError("scoring plays whole episodes, so max_episode_steps would be ignored. Pass the id.")


def local_executor(workers: int | None, time_limit: float | None) -> executors.Executor:
    count = check_count("workers", 1 if workers is None else workers, 1, 256)
    return executors.processes(count, check_time_limit(time_limit))


def check_time_limit(seconds: float | None) -> float:
    return check_number("time_limit", TIME_LIMIT if seconds is None else seconds, 0.1, 1e6)


def by_label(policies: Sequence[Any]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for policy in policies:
        name, number = label(policy), 1
        while name in named and not (isinstance(policy, str | os.PathLike) and named[name] == policy):
            number += 1
            name = f"{label(policy)} ({number})"
        named[name] = policy
    return named
