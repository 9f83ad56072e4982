"""Tuning a policy's gains, with one objective, one budget and the same aids for every policy."""

import contextlib
import copy
import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from tank_gym.arrays import Array, rounded
from tank_gym.environments import Setup
from tank_gym.errors import InputError, PolicyFailure, check_count
from tank_gym.optimising.search import Search, SearchSpace
from tank_gym.optimising.sharing import shared
from tank_gym.playing import play, play_fairly
from tank_gym.playing.fairness import ONE_BY_ONE
from tank_gym.policies.gains import GainsFile, Tuning
from tank_gym.policies.policy import Policy, aid_gains
from tank_gym.policies.registry import is_shipped
from tank_gym.scenario.seeds import TUNING
from tank_gym.workers import usable_cores

POPULATION = 32
GENERATIONS = 60  # at most
EPISODES = 96
# A generation plays one batch of the episodes, and the next generation the next, so no few episodes can be fitted.
_BATCHES = 16
_SMALLEST_BATCH = 6
_CHECK_EVERY = 5  # generations; a check plays all the episodes, and only a check can change the result
# A search has settled when its median candidate is this close to its best, and its checks have stood still.
_CLOSE = 0.02
_STILL, _STILL_CHECKS = 0.003, 2
_WORTH = 0.002  # a term that can be switched off stays on only if it gains this share of the objective
_MOST_WORKERS = 4  # with fewer lanes each, the time of a step no longer falls


def tune(
    kind: type[Policy],
    setup: Setup,
    on_generation: Callable[[GainsFile], None] = lambda best: None,
    *,
    name: str = "",
    command: str = "",
    generations: int | None = None,
    episodes: int | None = None,
    aids: bool = True,
    seed: int = 0,
    workers: int | None = None,
) -> GainsFile:
    """Minimise the mean objective on the tuning episodes, until the search settles or for exactly `generations`.

    `on_generation` gets the best gains so far after each generation.
    """
    if not kind.batched:
        raise InputError("tuning plays a whole population in one batch. Make the policy broadcast, and drop `batched`.")
    last = GENERATIONS if generations is None else check_count("generations", generations, 1, 10_000)
    count = EPISODES if episodes is None else check_count("episodes", episodes, 1, 1000)
    own = kind.declare_gains(copy.deepcopy(setup.task))
    SearchSpace(own)  # aids alone are nothing to tune
    space = SearchSpace(own | aid_gains(kind, setup.task, own, optional=aids))
    _check_batches(kind, setup, name, count)
    setup.warm_up(TUNING)  # so that the workers find the compiled code on disk
    trials = _Trials(kind, setup, space, count)

    def record(generation: int, finished: bool) -> GainsFile:
        (objective, iae), (default_objective, default_iae) = trials.least, trials.of_defaults
        is_priced = objective != iae
        tuning = Tuning(
            command=command,
            environment=setup.base_plant.origin,
            scenario=setup.scenario.name,
            dt=setup.dt,
            episodes=count,
            population=POPULATION,
            generations=generation,
            steps=trials.played * setup.steps,
            finished=finished,
            index=setup.reward,
            iae=rounded(iae, 7),
            default_iae=_rounded(default_iae),
            objective=_rounded(objective) if is_priced else None,
            default_objective=_rounded(default_objective) if is_priced else None,
        )
        gains = {
            key: values.item() if values.size == 1 else values.tolist()
            for key, values in space.by_name(trials.best).items()
            if key in own or values.any()  # an aid that is off is left out
        }
        return GainsFile(format_version=GainsFile.NEWEST, policy=name, tuning=tuning, gains=gains)

    search, checks = Search(space.start, POPULATION, seed), []
    try:
        with trials.sharing(workers or min(usable_cores(), _MOST_WORKERS)):
            trials.check_defaults()
            for generation in range(1, last + 1):
                costs = trials.on_batch(space.values(search.candidates), generation - 1)
                search.advance(costs)
                finished = generation == last
                if finished or generation == 1 or generation % _CHECK_EVERY == 0:
                    trials.check(space.values(search.centre))
                    checks.append(trials.least[0])
                    finished |= generations is None and _has_settled(checks, costs)
                if not np.isfinite(trials.least[0]):
                    raise PolicyFailure("it gives NaN with all the gains tried.")
                if finished:
                    trials.drop_idle_terms()
                on_generation(best := record(generation, finished))
                if finished:
                    break
    except InputError:
        raise
    except (PolicyFailure, ValueError) as error:
        raise InputError(
            f"{name or kind.__name__} failed while tuning: {error} "
            "(Each gain comes as an array with a row for each lane, so control() must broadcast.)"
        ) from error
    return best


def share_done(best: GainsFile, generations: int | None = None) -> float:
    """For a progress bar. A search that settles ends sooner."""
    return best.tuning.generations / (generations or GENERATIONS) if best.tuning else 0.0


class _Trials:
    """Plays sets of gains on the tuning episodes, and keeps the set that did best on all of them."""

    def __init__(self, kind: type[Policy], setup: Setup, space: SearchSpace, episodes: int) -> None:
        self.kind, self.setup, self.space, self.episodes = kind, setup, space, episodes
        self.batch = min(episodes, max(episodes // _BATCHES, _SMALLEST_BATCH))
        self.played = 0
        self.best = space.default
        self.least = self.of_defaults = np.full(2, np.inf)  # the objective and the IAE

    @contextlib.contextmanager
    def sharing(self, workers: int) -> Iterator[None]:
        with shared(functools.partial(_play, self.kind, self.setup, self.space), workers) as self._play_on_all_cores:
            yield

    def _means(self, gains: Array, episodes: Array) -> Array:
        lanes = np.column_stack([np.tile(episodes, len(gains)), np.repeat(gains, len(episodes), axis=0)])
        self.played += len(lanes)
        return self._play_on_all_cores(lanes).reshape(len(gains), -1, 2).mean(axis=1)

    def on_batch(self, gains: Array, number: int) -> Array:
        """The mean objective of each set of gains on one batch."""
        episodes = (number * self.batch + np.arange(self.batch)) % self.episodes
        return self._means(gains, episodes)[:, 0]

    def check(self, gains: Array, allowance: float = 0.0) -> None:
        """Play one set of gains on all the episodes, and keep it unless it is worse by more than the allowance."""
        (means,) = self._means(gains[None], np.arange(self.episodes))
        if means[0] < self.least[0] * (1 + allowance):
            self.best, self.least = gains, means

    def check_defaults(self) -> None:
        self.check(self.space.default)
        self.of_defaults = self.least

    def drop_idle_terms(self) -> None:
        for term in np.flatnonzero(self.space.can_be_off & (self.best != 0)):
            without = self.best.copy()
            without[term] = 0
            self.check(without, _WORTH)


def _play(kind: type[Policy], setup: Setup, space: SearchSpace, lanes: Array) -> Array:
    """`[lane, 2]`: the objective and the IAE, for rows that hold an episode's number and then the gains."""
    policy = kind(copy.deepcopy(setup.task), space.by_name(lanes[:, 1:]))
    seeds = (TUNING + lanes[:, 0].astype(np.int64)).tolist()
    with np.errstate(all="ignore"):
        metrics = play(setup, policy, seeds, forgiving=True).metrics
    return np.column_stack([metrics["objective"], metrics["iae"]])


def _has_settled(checks: Sequence[float], costs: Array) -> bool:
    """From the least objective after each check, and the costs of the latest generation."""
    if len(checks) <= _STILL_CHECKS:
        return False
    has_stood_still = checks[-1] >= (1 - _STILL) * checks[-1 - _STILL_CHECKS]
    return has_stood_still and bool(np.median(costs) <= (1 + _CLOSE) * costs.min())


def _rounded(value: float) -> float | None:
    return rounded(value, 7) if np.isfinite(value) else None


def _check_batches(kind: type[Policy], setup: Setup, name: str, episodes: int) -> None:
    """Candidates share a batch, so a policy whose lanes affect each other would be tuned to the wrong thing."""
    if is_shipped(kind):
        return
    seeds = [TUNING + lane % episodes for lane in range(3)]
    with contextlib.suppress(PolicyFailure), np.errstate(all="ignore"):  # the search reports it, or gets past it
        if ONE_BY_ONE in play_fairly(setup, kind(copy.deepcopy(setup.task)), seeds).note:
            raise InputError(
                f"{name or kind.__name__} scores differently in a batch than alone, so it cannot be tuned. "
                "Reduce with axis=-1, index with [..., i], and draw no random numbers."
            )
