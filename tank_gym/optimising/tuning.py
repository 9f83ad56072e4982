"""Tuning a policy's gains, with one objective and one budget for every policy."""

import contextlib
import copy
from collections.abc import Callable

import numpy as np

from tank_gym.arrays import Array, rounded
from tank_gym.compiling.crew import usable_cores
from tank_gym.environments import Setup
from tank_gym.errors import InputError, PolicyFailure, check_count
from tank_gym.optimising import search
from tank_gym.optimising.sharing import shared
from tank_gym.playing import play, play_fairly
from tank_gym.playing.fairness import ONE_BY_ONE
from tank_gym.policies.gains import Budget, GainsFile, Tuning
from tank_gym.policies.policy import Policy
from tank_gym.policies.registry import is_shipped
from tank_gym.scenario.seeds import TUNING

_MOST_WORKERS = 4  # with fewer lanes each, the time of a step no longer falls


def budget_of(kind: type[Policy], generations: int | None = None, episodes: int | None = None) -> Budget:
    usual = kind._budget
    return usual._replace(
        generations=usual.generations if generations is None else check_count("generations", generations, 1, 10_000),
        episodes=usual.episodes if episodes is None else check_count("episodes", episodes, 1, 1000),
    )


def tune(
    kind: type[Policy],
    setup: Setup,
    on_generation: Callable[[GainsFile], None] = lambda best: None,
    *,
    name: str = "",
    command: str = "",
    generations: int | None = None,
    episodes: int | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> GainsFile:
    """Minimise the mean objective on the tuning episodes, until the search settles or for exactly `generations`.

    `on_generation` gets the best gains so far after each generation.
    """
    if not kind.batched:
        raise InputError("tuning plays a whole population in one batch. Make the policy broadcast, and drop `batched`.")
    budget = budget_of(kind, generations, episodes)
    seeds = list(range(TUNING, TUNING + budget.episodes))
    space = search.SearchSpace(kind.declare_gains(copy.deepcopy(setup.task)))
    _check_batches(kind, setup, name, seeds)
    setup.warm_up(seeds[0])  # once, before any process forks

    history: list[Array] = []

    def means(points: Array) -> Array:
        """`[candidate, 2]`: the objective and the IAE."""
        gains = {key: np.repeat(values, len(seeds), axis=0) for key, values in space.at(points).items()}
        with np.errstate(all="ignore"):
            rollout = play(setup, kind(copy.deepcopy(setup.task), gains), seeds * len(points), forgiving=True)
        return np.column_stack(
            [rollout.metrics[key].reshape(len(points), -1).mean(axis=1) for key in ("objective", "iae")]
        )

    def cost(points: Array) -> Array:
        history.append(means_on_all_cores(points))
        return history[-1][:, 0]

    def record(point: Array, least: Array) -> GainsFile:
        done, default = len(history), history[0][0]
        tuning = Tuning(
            command=command,
            environment=setup.plant.origin,
            scenario=setup.scenario.name,
            dt=setup.dt,
            episodes=budget.episodes,
            population=budget.population,
            generations=done,
            finished=done == budget.generations
            or (generations is None and search.has_settled([each[:, 0] for each in history])),
            index=setup.reward,
            iae=rounded(least[1], 7),
            default_iae=_rounded(default[1]),
            objective=_rounded(least[0]) if least[0] != least[1] else None,
            default_objective=_rounded(default[0]) if least[0] != least[1] else None,
        )
        gains = {key: values.item() if values.size == 1 else values.tolist() for key, values in space.at(point).items()}
        return GainsFile(format_version=GainsFile.NEWEST, policy=name, tuning=tuning, gains=gains)

    least = np.full(2, np.inf)
    try:
        with shared(means, workers or min(usable_cores(), _MOST_WORKERS)) as means_on_all_cores:
            steps = search.generations(cost, space.default, budget.population, seed)
            for points, costs in steps:
                if costs.min() < least[0]:
                    least, point = history[-1][costs.argmin()], points[costs.argmin()]
                elif len(history) == 1:
                    raise PolicyFailure("it gives NaN with all the gains tried.")
                on_generation(best := record(point, least))
                if best.tuning and best.tuning.finished:
                    break
    except InputError:
        raise
    except (PolicyFailure, ValueError) as error:
        raise InputError(
            f"{name or kind.__name__} failed while tuning: {error} "
            "(Each gain comes as an array with a row for each lane, so control() must broadcast.)"
        ) from error
    return best


def _rounded(value: float) -> float | None:
    return rounded(value, 7) if np.isfinite(value) else None


def _check_batches(kind: type[Policy], setup: Setup, name: str, seeds: list[int]) -> None:
    """Candidates share a batch, so a policy whose lanes affect each other would be tuned to the wrong thing."""
    if is_shipped(kind):
        return
    with contextlib.suppress(PolicyFailure), np.errstate(all="ignore"):  # the search reports it, or gets past it
        if ONE_BY_ONE in play_fairly(setup, kind(copy.deepcopy(setup.task)), (2 * seeds)[:3]).note:
            raise InputError(
                f"{name or kind.__name__} scores differently in a batch than alone, so it cannot be tuned. "
                "Reduce with axis=-1, index with [..., i], and draw no random numbers."
            )
