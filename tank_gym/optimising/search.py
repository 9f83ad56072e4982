"""A global search over a policy's gains, which knows nothing of tanks."""

from typing import Any

import numpy as np

from tank_gym.arrays import Array, rounded
from tank_gym.errors import InputError
from tank_gym.policies import Gain

_FIRST_SPREAD = 0.2  # of each range
_FIRST_PARENTS = 4  # CMA-ES starts at the mean of the first generation's best, where one alone is mostly luck
_WORST = 1e100  # stands for an infinite cost, which CMA-ES cannot rank
_DIGITS = 4  # so that a file holds exactly what was scored


class SearchSpace:
    """The tuned gains as a point in the unit cube.

    A gain whose default is 0, below its range, is a term that can be switched off. Its search starts in the middle.
    """

    def __init__(self, declared: dict[str, Gain]) -> None:
        self.gains = {name: gain for name, gain in declared.items() if gain.tuned}
        if not self.gains:
            raise InputError("this policy has no gains to tune. Declare them in declare_gains().")
        self.default, self.low, self.high = (
            np.concatenate([np.broadcast_to(getattr(g, part), g.size) for g in self.gains.values()], dtype=float)
            for part in ("default", "low", "high")
        )
        if not np.all(np.isfinite(self.high - self.low) & (self.low < self.high)):
            raise InputError("a tuned gain needs a finite range, with low below high. Correct declare_gains().")
        self.logarithmic = self.low > 0
        self.can_be_off = self.logarithmic & (self.default == 0)
        self.first, self.last = self._warp(self.low), self._warp(self.high)
        default = (self._warp(np.clip(self.default, self.low, self.high)) - self.first) / (self.last - self.first)
        self.start = np.where(self.can_be_off, 0.5, default)

    def _warp(self, values: Array) -> Array:
        return np.log(values, out=values.copy(), where=self.logarithmic)

    def values(self, points: Array) -> Array:
        """The gains at these points, side by side in the last axis."""
        warped = self.first + points * (self.last - self.first)
        values = np.exp(warped, out=warped.copy(), where=self.logarithmic)
        return np.clip(np.vectorize(lambda value: rounded(value, _DIGITS))(values), self.low, self.high)

    def by_name(self, values: Array) -> dict[str, Array]:
        ends = np.cumsum([gain.size for gain in self.gains.values()])
        return dict(zip(self.gains, np.split(values, ends[:-1], axis=-1), strict=True))


class Search:
    """Candidates in the unit cube: first the start within a Latin hypercube, then CMA-ES from the best of those.

    Its covariance is diagonal (Ros and Hansen 2008), which learns several times sooner which gains matter.
    Only the ranks within a generation count, so each generation may be scored on other episodes.
    """

    def __init__(self, start: Array, population: int, seed: int) -> None:
        from scipy.stats import qmc  # this and cmaes take half a second to import, and only tuning needs them

        self._size, self._seed = len(start), seed
        self._asked = np.vstack([start, qmc.LatinHypercube(len(start), rng=seed).random(population - 1)])
        self._strategy: Any = None

    @property
    def candidates(self) -> Array:
        """This generation's points."""
        return self._asked.clip(0, 1)[:, : self._size]

    @property
    def centre(self) -> Array:
        """The point about which this generation is drawn. It averages out the luck of single candidates."""
        point = self._asked[0] if self._strategy is None else self._strategy.mean
        return point.clip(0, 1)[: self._size]

    def advance(self, costs: Array) -> None:
        """Go on to the next generation, given the costs of this one's candidates."""
        from cmaes import SepCMA

        population = len(self._asked)
        if self._strategy is None:
            parents = np.argsort(costs)[: max(1, min(_FIRST_PARENTS, np.isfinite(costs).sum()))]
            best = self._asked[parents].mean(axis=0)
            # CMA-ES needs two dimensions, so a lone gain gets an idle one beside it.
            mean = best if self._size > 1 else np.append(best, 0.5)
            self._strategy = SepCMA(mean, _FIRST_SPREAD, population_size=population, seed=self._seed)
        else:
            # A candidate beyond the cube is scored at its edge, and pays for the distance.
            distance = np.square(self._asked - self._asked.clip(0, 1)).sum(axis=1)
            ranked = np.minimum(costs, _WORST) * (1 + distance)
            self._strategy.tell(list(zip(self._asked, ranked, strict=True)))
        self._asked = np.array([self._strategy.ask() for _ in range(population)])
