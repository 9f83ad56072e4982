"""Choosing a template, and the flaws of a real rig that it needs, on the fitted part of a log."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from tank_gym.errors import InputError
from tank_gym.fitting import search
from tank_gym.fitting.layouts import LAYOUTS, Layout, sized
from tank_gym.fitting.linear import linear_run
from tank_gym.fitting.parameters import choose
from tank_gym.fitting.problem import Problem, Solution
from tank_gym.fitting.residuals import are_noise, typical_error
from tank_gym.logs import Log
from tank_gym.plant import Plant

_DEAD_ZONES = "pumps.*.dead_zone"  # so common that every trial has them
_FLAWS = (_DEAD_ZONES, "pumps.*.lag", "sensors.*.offset", "sensors.*.curvature")
_LEAST_GAIN = 0.01  # the share of the error that each parameter must remove, however long the log is
_SURE = 2.0  # standard errors
_MOST_LOSS = 1.15  # the factor on the error that dropping an unsure flaw may cost
# A pump may be below zero, by more than this share of its range, in at most this share of the rows.
_IDLE, _MOST_BACKWARDS = 0.05, 0.2
_QUICK_RESTARTS = 2
_FINALISTS, _IN_REACH = 3, 2.0  # so many, with an error within this factor of the least, are tried with every flaw
# A sized template starts near the truth, and far from it a wrong one turns stiff and slow.
_WIDEST, _WIDEST_AREA = 20.0, 8.0
_OVERFLOWING = 0.98  # of the highest reading: where a search for an overflow puts the rims


class Trial(NamedTuple):
    layout: Layout
    template: Plant  # as it ships
    solution: Solution
    error: float
    is_noise: bool

    @property
    def merit(self) -> float:
        """Lower is better. It is Schwarz's criterion, as a factor on the error."""
        count = int(self.solution.problem.known.sum())
        return math.log(self.error) + len(self.solution.point) * max(math.log(count) / (2 * count), _LEAST_GAIN)

    @property
    def keys(self) -> list[str]:
        return [parameter.key for parameter in self.solution.problem.parameters]

    def again(self, keys: Sequence[str], restarts: int = 0, plant: Plant | None = None) -> "Trial":
        """From where this one ended, with these parameters free."""
        old = self.solution.problem
        problem = _problem(plant or old.template, keys, old.log, old.rows)
        return _trial(self.layout, self.template, search.explore(problem, restarts, self.solution.values))

    def __str__(self) -> str:
        plant = self.solution.plant
        pumps = ", ".join(f"{name} into {' and '.join(pump.feeds)}" for name, pump in plant.spec.pumps.items())
        links = [
            f"{hole.source} into {hole.to}" for hole in plant.spec.orifices.values() if hole.to in plant.spec.tanks
        ]
        links += [" beside ".join(pipe.between) for pipe in plant.spec.couplings.values()]
        return f"{self.layout.template} ({', '.join([pumps, *links])}; reads {', '.join(plant.measured_names)})"


def _problem(plant: Plant, keys: Sequence[str], log: Log, rows: int) -> Problem:
    parameters = choose(plant, keys, ["*"])
    near = [replace(p, widest=_WIDEST_AREA if p.key.startswith("tanks.") else _WIDEST) for p in parameters]
    return Problem(plant, near, log, rows)


def _trial(layout: Layout, template: Plant, solution: Solution) -> Trial:
    if solution.problem.known.shape[1] > 1:  # whose sensors need their weights
        solution = search.polish(solution.problem, solution.values, rounds=1)
    return Trial(layout, template, solution, typical_error(errors := solution.errors()), are_noise(errors))


def with_working_pumps(log: Log) -> Log:
    """Without the pumps that were off throughout, since no template can size those."""
    names, used = list(log.units)[: log.pumps.shape[1]], np.count_nonzero(log.pumps, axis=0) > 0
    for name, settings in zip(names, log.pumps.T, strict=True):
        if np.mean(settings < -_IDLE * np.abs(settings).max()) > _MOST_BACKWARDS:
            raise InputError(
                f"{log.origin}: {name} is below zero much of the time, so it may be a deviation from an operating "
                "point. Add that setting back to the column, or give --plant if the pump really runs backwards."
            )
    if used.all() or not used.any():
        return log
    off = [name for name, is_used in zip(names, used, strict=True) if not is_used]
    units = {name: unit for name, unit in log.units.items() if name not in off}
    notes = *log.notes, f"{', '.join(off)}: off throughout, so left out of the plant"
    return replace(log, pumps=log.pumps[:, used], units=units, notes=notes)


def choose_template(log: Log, rows: int) -> tuple[Trial, list[str]]:
    """The best trial, and why it is the best."""
    shape = log.pumps.shape[1], log.readings.shape[1]
    if shape not in LAYOUTS:
        raise InputError(
            f"{log.origin}: no template has {shape[0]} pumps and {shape[1]} levels ({', '.join(log.units)}). "
            "Give --plant with a template or a plant file of your own."
        )
    rows, trials = min(rows, search.EXPLORED_ROWS), list[Trial]()
    lag = linear_run(log, rows)[1]
    for layout in LAYOUTS[shape]:
        plant, template = sized(layout, log, rows, lag)
        keys = [parameter.key for parameter in choose(plant, [*_areas(plant), _DEAD_ZONES], ())]
        trials.append(_trial(layout, template, search.explore(_problem(plant, keys, log, rows), restarts=0)))
        if trials[-1].is_noise:
            break
    else:
        least = min(trial.error for trial in trials)
        for place in [place for place, trial in enumerate(trials) if trial.error < _IN_REACH * least][:_FINALISTS]:
            trials[place] = _with_flaws(trials[place])
            if trials[place].is_noise:
                break
    place = min(range(len(trials)), key=lambda place: trials[place].merit)
    best = trials[place] = _pruned(trials[place])
    why = "it leaves nothing but noise" if best.is_noise else "it has the least error for its number of parameters"
    lines = [f"{trial.error:>9.3g} cm with {len(trial.keys):>2} parameters: {trial}" for trial in trials]
    return best, [f"Chose {best}, since {why} on the fitted part. Tried, from the simplest:", *lines]


def _areas(plant: Plant) -> list[str]:
    """Levels show the ratios of the areas of tanks that are measured or side by side. The first is taken as given."""
    joined = {name for pipe in plant.spec.couplings.values() for name in pipe.between}
    groups = [{hole.source, hole.to} for hole in plant.spec.orifices.values()] + [joined]
    shown = [name for name in plant.tank_names if name in joined or name in plant.measured_names]
    return [
        f"tanks.{b}.area" for n, b in enumerate(shown) if any({a, b} <= group for a in shown[:n] for group in groups)
    ]


def _with_flaws(plain: Trial) -> Trial:
    best = plain.again([*plain.keys, *_FLAWS], _QUICK_RESTARTS)
    if not best.is_noise and plain.layout.template == "CascadedTanks":
        best = min(best, _overflowing(best), key=lambda trial: trial.merit)
    return min(plain, _pruned(best), key=lambda trial: trial.merit)


def _pruned(best: Trial) -> Trial:
    """Without the flaws that do not earn their place."""
    while flaws := [key for key in best.keys if any(fnmatchcase(key, flaw) for flaw in _FLAWS)]:
        problem, point = best.solution
        # A flaw's coordinate is 0 where the rig is without it.
        sureness = dict(zip(best.keys, np.abs(point) / search.standard_errors(problem, point), strict=False))
        weakest = min(flaws, key=lambda key: sureness[key])
        simpler = best.again([key for key in best.keys if key != weakest])
        # Flaws that stand in for each other all look unsure, and a correlated error makes any look useful.
        if simpler.merit > best.merit and (sureness[weakest] > _SURE or simpler.error > _MOST_LOSS * best.error):
            break
        best = simpler
    return best


def _overflowing(trial: Trial) -> Trial:
    """With rims at the highest levels, as where the upper tank runs over into the lower."""
    plant, levels = trial.solution.problem.template, trial.solution.whole_run()[1][: trial.solution.problem.rows]
    changes: dict[str, object] = {}
    for hole in plant.spec.orifices.values():
        changes[f"tanks.{hole.source}.spill"] = {"to": hole.to, "share": 0.5 if hole.to in plant.spec.tanks else 1.0}
        changes[f"tanks.{hole.source}.height"] = max(
            _OVERFLOWING * levels[:, plant.tank_names.index(hole.source)].max(), 1e-3
        )
    return trial.again(
        [*trial.keys, "tanks.*.height", "tanks.*.spill.share"], 3 * _QUICK_RESTARTS, plant.replace(changes)
    )
