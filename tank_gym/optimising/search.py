"""A global search over a policy's gains."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from tank_gym.arrays import Array, rounded
from tank_gym.errors import InputError
from tank_gym.policies import Gain

_FIRST_SPREAD = 0.2  # of each range, about the best candidate of the first generation
_WORST = 1e100
# A search has settled when its median candidate is this close to its best, or when both have stood still for a while.
_CLOSE = 0.004
_STILL, _WHILE = 0.001, 12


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
        values = np.clip(np.vectorize(lambda value: rounded(value, 4))(values), self.low, self.high)
        ends = np.cumsum([gain.size for gain in self.gains.values()])
        return dict(zip(self.gains, np.split(values, ends[:-1], axis=-1), strict=True))


def generations(
    cost: Callable[[Array], Array], default: Array, population: int, seed: int
) -> Iterator[tuple[Array, Array]]:
    """Candidates in the unit cube and their costs, without end: the default in a Latin hypercube, then CMA-ES."""
    from cmaes import CMA  # these two take half a second to import, and only tuning needs them
    from scipy.stats import qmc

    points = np.vstack([default, qmc.LatinHypercube(len(default), rng=seed).random(population - 1)])
    costs = cost(points)
    yield points, costs
    # CMA-ES needs two dimensions, so a lone gain gets an idle one beside it.
    mean = np.append(points[costs.argmin()], [0.5] * (len(default) == 1))
    strategy = CMA(mean, _FIRST_SPREAD, population_size=population, seed=seed)
    while True:
        asked = np.array([strategy.ask() for _ in range(population)])
        inside = asked.clip(0, 1)
        costs = cost(points := inside[:, : len(default)])
        yield points, costs
        # A candidate beyond the cube is scored at its edge, and pays for the distance.
        ranked = np.minimum(costs, _WORST) * (1 + np.square(asked - inside).sum(axis=1))
        strategy.tell(list(zip(asked, ranked, strict=True)))


def has_settled(history: Sequence[Array]) -> bool:
    """From the costs of each generation so far."""
    best, median = (np.minimum.accumulate(measure(history, axis=1)) for measure in (np.min, np.median))
    if len(history) > _WHILE and all(cost[-1] >= (1 - _STILL) * cost[-1 - _WHILE] for cost in (best, median)):
        return True
    return len(history) >= _WHILE / 2 and bool(median[-1] <= (1 + _CLOSE) * best[-1])
