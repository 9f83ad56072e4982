"""Searching a policy's gains, with one objective and one budget for every policy."""

import contextlib
import copy
from collections.abc import Callable

import numpy as np
from scipy.optimize import differential_evolution
from scipy.stats import qmc

from tank_gym.arrays import Array
from tank_gym.environments import Setup
from tank_gym.errors import InputError, PolicyFailure, check_count
from tank_gym.playing import play, play_fairly
from tank_gym.playing.fairness import ONE_BY_ONE
from tank_gym.policies.gains import Gain, GainsFile, Tuning
from tank_gym.policies.policy import Policy
from tank_gym.policies.registry import is_shipped
from tank_gym.scenario.seeds import TUNING

POPULATION = 32
GENERATIONS = 40
EPISODES = 12


class SearchSpace:
    """The tuned gains as a point in the unit cube."""

    def __init__(self, declared: dict[str, Gain]) -> None:
        self.gains = {name: gain for name, gain in declared.items() if gain.tuned}
        if not self.gains:
            raise InputError("this policy has no gains to tune. Declare them in declare_gains().")
        default, self.low, self.high = (
            np.concatenate([np.broadcast_to(getattr(g, part), g.size) for g in self.gains.values()], dtype=float)
            for part in ("default", "low", "high")
        )
        if not np.all(np.isfinite(self.high - self.low) & (self.low < self.high)):
            raise InputError("a tuned gain needs a finite range, with low below high. Correct declare_gains().")
        self.logarithmic = self.low > 0
        self.first, self.last = self._warp(self.low), self._warp(self.high)
        self.default = (self._warp(np.clip(default, self.low, self.high)) - self.first) / (self.last - self.first)

    def _warp(self, values: Array) -> Array:
        return np.log(values, out=values.copy(), where=self.logarithmic)

    def at(self, points: Array) -> dict[str, Array]:
        warped = self.first + points * (self.last - self.first)
        values = np.exp(warped, out=warped.copy(), where=self.logarithmic)
        # Four digits, so that a file holds exactly what was scored.
        values = np.clip(np.vectorize(lambda value: float(f"{value:.4g}"))(values), self.low, self.high)
        ends = np.cumsum([gain.size for gain in self.gains.values()])
        return dict(zip(self.gains, np.split(values, ends[:-1], axis=-1), strict=True))


def tune(
    kind: type[Policy],
    setup: Setup,
    on_generation: Callable[[GainsFile], None],
    *,
    name: str = "",
    command: str = "",
    generations: int = GENERATIONS,
    episodes: int = EPISODES,
) -> GainsFile:
    """Minimise the mean IAE on the tuning episodes by differential evolution, starting beside the defaults.

    `on_generation` gets the best gains so far after each generation.
    """
    if not getattr(kind, "batched", True):
        raise InputError("tuning plays a whole population in one batch. Make the policy broadcast, and drop `batched`.")
    check_count("generations", generations, 1, 10_000)
    seeds = list(range(TUNING, TUNING + check_count("episodes", episodes, 1, 1000)))
    space = SearchSpace(kind.declare_gains(copy.deepcopy(setup.task)))
    _check_batches(kind, setup, name, seeds)
    history: list[tuple[float, Array]] = []
    default_iae = None

    def best() -> GainsFile:
        iae, point = min(history, key=lambda entry: entry[0])
        record = Tuning(
            command=command,
            environment=setup.plant.origin,
            scenario=setup.scenario.name,
            dt=setup.dt,
            episodes=episodes,
            population=POPULATION,
            generations=len(history),
            finished=len(history) == generations,
            iae=float(f"{iae:.7g}"),
            default_iae=default_iae,
        )
        gains = {key: values.item() if values.size == 1 else values.tolist() for key, values in space.at(point).items()}
        return GainsFile(policy=name, tuning=record, gains=gains)

    def objective(points: Array) -> Array:
        nonlocal default_iae
        policy = kind(copy.deepcopy(setup.task), space.at(np.repeat(points.T, episodes, axis=0)))
        with np.errstate(all="ignore"):
            iae = play(setup, policy, seeds * POPULATION, forgiving=True).metrics["iae"]
        scores = iae.reshape(POPULATION, episodes).mean(axis=1)
        if not history:
            if not np.isfinite(scores).any():
                raise PolicyFailure("it gives NaN with all the gains tried.")
            default_iae = float(f"{scores[0]:.7g}") if np.isfinite(scores[0]) else None
        history.append((float(scores.min()), points[:, scores.argmin()].copy()))
        on_generation(best())
        return np.minimum(scores, 1e100)

    first = np.vstack([space.default, qmc.LatinHypercube(len(space.default), rng=0).random(POPULATION - 1)])
    try:
        differential_evolution(
            objective,
            [(0, 1)] * len(space.default),
            init=first,
            maxiter=generations - 1,
            mutation=(0.4, 0.9),
            recombination=0.9,
            atol=-1,  # never stop early: every policy spends the same budget
            tol=0,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=0,
        )
    except (PolicyFailure, RuntimeError) as error:  # SciPy wraps a ValueError in a RuntimeError
        cause = error.__cause__ if isinstance(error, RuntimeError) else error
        if isinstance(cause, InputError):
            raise cause from None
        raise InputError(
            f"{name or kind.__name__} failed while tuning: {cause} "
            "(Each gain comes as an array with a row for each lane, so control() must broadcast.)"
        ) from error
    return best()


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
