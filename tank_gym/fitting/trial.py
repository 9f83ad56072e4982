"""One attempt to fit one layout, while a template is being chosen."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from tank_gym.fitting.layouts import Layout
from tank_gym.fitting.parameters import select_parameters
from tank_gym.fitting.problem import Problem, Solution
from tank_gym.fitting.residuals import are_white_noise, typical_error
from tank_gym.fitting.search import global_search, refine
from tank_gym.logs import Log
from tank_gym.plant import Plant

_MIN_PENALTY = 0.01  # the share of the error that each parameter must remove, however long the log is
# A sized template starts near the truth, and far from there a wrong layout becomes stiff and slow to simulate. So the
# parameters stay within these factors of their initial values.
_MAX_FACTOR = 20.0
_MAX_TANK_FACTOR = 8.0


class Trial(NamedTuple):
    layout: Layout
    template: Plant  # as it ships, before it was sized to the log
    solution: Solution
    error: float  # the typical error, in cm
    leaves_only_noise: bool

    @property
    def criterion(self) -> float:
        """Schwarz's information criterion, as the logarithm of an error with a penalty for each unknown.

        Lower is better.
        """
        readings = int(self.solution.problem.has_reading.sum())
        penalty = max(math.log(readings) / (2 * readings), _MIN_PENALTY)
        return math.log(self.error) + len(self.solution.point) * penalty

    @property
    def free_keys(self) -> list[str]:
        return [parameter.key for parameter in self.solution.problem.parameters]

    def refit(self, free: Sequence[str], restarts: int = 0, plant: Plant | None = None) -> "Trial":
        """A trial that starts where this one ended, with these keys or patterns free, and perhaps another plant."""
        old = self.solution.problem
        problem = _problem(plant or old.template, free, old.log, old.rows)
        return _assess(self.layout, self.template, global_search(problem, restarts, self.solution.values))

    def __str__(self) -> str:
        plant = self.solution.plant
        spec = plant.spec
        links = [f"{name} into {' and '.join(pump.feeds)}" for name, pump in spec.pumps.items()]
        for orifice in spec.orifices.values():
            if orifice.to in spec.tanks:
                links.append(f"{orifice.source} into {orifice.to}")
        links += [" beside ".join(coupling.between) for coupling in spec.couplings.values()]
        return f"{self.layout.template} ({', '.join(links)}; reads {', '.join(plant.measured_names)})"


def first_trial(layout: Layout, template: Plant, sized: Plant, free: Sequence[str], log: Log, rows: int) -> Trial:
    """A quick fit of the `sized` template, with its default parameters free, and these keys or patterns too."""
    keys = [parameter.key for parameter in select_parameters(sized, free, fix=())]
    return _assess(layout, template, global_search(_problem(sized, keys, log, rows), restarts=0))


def _problem(plant: Plant, free: Sequence[str], log: Log, rows: int) -> Problem:
    parameters = []
    for parameter in select_parameters(plant, free, fix=["*"]):
        max_factor = _MAX_TANK_FACTOR if parameter.key.startswith("tanks.") else _MAX_FACTOR
        parameters.append(replace(parameter, max_factor=max_factor))
    return Problem(plant, parameters, log, rows)


def _assess(layout: Layout, template: Plant, solution: Solution) -> Trial:
    if len(solution.problem.template.measured) > 1:  # several sensors must be weighted by their own errors
        solution = refine(solution.problem, solution.values, rounds=1)
    errors = solution.errors()
    return Trial(layout, template, solution, typical_error(errors), are_white_noise(errors))
