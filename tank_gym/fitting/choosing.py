"""Choosing a template, and the imperfections that it needs, on the fitted part of a log.

An imperfection is something that an ideal rig lacks: a pump's dead zone or lag, or a sensor's offset or curvature.
"""

from collections.abc import Sequence
from fnmatch import fnmatchcase

import numpy as np

from tank_gym.errors import InputError
from tank_gym.fitting.layouts import LAYOUTS, Layout
from tank_gym.fitting.linear import fit_linear_model
from tank_gym.fitting.search import MAX_SEARCH_ROWS
from tank_gym.fitting.sizing import size_template
from tank_gym.fitting.trial import Trial, first_trial
from tank_gym.fitting.uncertainty import standard_errors
from tank_gym.logs import Log
from tank_gym.plant import Plant, load_plant

_DEAD_ZONES = "pumps.*.dead_zone"  # these are so common that every first trial has them
_IMPERFECTIONS = (_DEAD_ZONES, "pumps.*.lag", "sensors.*.offset", "sensors.*.curvature")

# At most this many trials, whose errors are within this factor of the least, are tried with every imperfection.
_MAX_FINALISTS = 3
_FINALIST_ERROR_FACTOR = 2.0
_FINALIST_RESTARTS = 2

_SIGNIFICANT = 2.0  # standard errors
_MAX_ERROR_GROWTH = 1.15  # the factor by which dropping an insignificant imperfection may raise the error

# Where the search for an overflow starts.
_OVERFLOW_HEIGHT = 0.98  # of the highest level
_MIN_HEIGHT = 1e-3  # cm
_SPILL_SHARE = 0.5  # of an overflow, into the tank below
_OVERFLOW_RESTARTS = 6


def choose_template(log: Log, rows: int) -> tuple[Trial, list[str]]:
    """The best trial on the first `rows` of a log, and the lines of the report that say why it is the best."""
    pump_count = log.pumps.shape[1]
    level_count = log.readings.shape[1]
    if (pump_count, level_count) not in LAYOUTS:
        raise InputError(
            f"{log.origin}: no template has {pump_count} pumps and {level_count} levels ({', '.join(log.units)}). "
            "Give --plant with a template or a plant file of your own."
        )
    trials = _try_layouts(LAYOUTS[pump_count, level_count], log, min(rows, MAX_SEARCH_ROWS))
    if not trials[-1].leaves_only_noise:
        trials = _improve_finalists(trials)
    best = min(range(len(trials)), key=lambda index: trials[index].criterion)
    trials[best] = _without_needless_imperfections(trials[best])
    return trials[best], _explain_choice(trials[best], trials)


def _try_layouts(layouts: Sequence[Layout], log: Log, rows: int) -> list[Trial]:
    """A trial of each layout in turn, until one leaves only noise."""
    time_constant = fit_linear_model(log, rows).time_constant
    trials = []
    for layout in layouts:
        template = load_plant(layout.template)
        sized = size_template(template, layout, log, rows, time_constant)
        free = [*_identifiable_areas(sized), _DEAD_ZONES]
        trial = first_trial(layout, template, sized, free, log, rows)
        trials.append(trial)
        if trial.leaves_only_noise:
            break
    return trials


def _identifiable_areas(plant: Plant) -> list[str]:
    """The keys of the tank areas that the levels can determine.

    Levels show only the ratio of the areas of two connected tanks, each of which is measured or has a coupling. So
    the area of the first such tank is taken as given.
    """
    coupled = {name for coupling in plant.spec.couplings.values() for name in coupling.between}
    connected_groups = [{orifice.source, orifice.to} for orifice in plant.spec.orifices.values()]
    connected_groups.append(coupled)
    observed = [name for name in plant.tank_names if name in coupled or name in plant.measured_names]
    keys = []
    for index, name in enumerate(observed):
        earlier = observed[:index]
        if any(name in group and group.intersection(earlier) for group in connected_groups):
            keys.append(f"tanks.{name}.area")
    return keys


def _improve_finalists(trials: Sequence[Trial]) -> list[Trial]:
    """The same trials, with the promising ones fitted again with imperfections, until one leaves only noise."""
    max_error = _FINALIST_ERROR_FACTOR * min(trial.error for trial in trials)
    promising = [index for index, trial in enumerate(trials) if trial.error < max_error]
    improved = list(trials)
    for index in promising[:_MAX_FINALISTS]:
        improved[index] = _with_useful_imperfections(trials[index])
        if improved[index].leaves_only_noise:
            break
    return improved


def _with_useful_imperfections(plain: Trial) -> Trial:
    detailed = plain.refit([*plain.free_keys, *_IMPERFECTIONS], _FINALIST_RESTARTS)
    if not detailed.leaves_only_noise and plain.layout.template == "CascadedTanks":
        detailed = _better(detailed, _with_overflow(detailed))
    return _better(plain, _without_needless_imperfections(detailed))


def _better(first: Trial, second: Trial) -> Trial:
    return min(first, second, key=lambda trial: trial.criterion)


def _without_needless_imperfections(trial: Trial) -> Trial:
    """Drop the least significant imperfection, one at a time, until the fit needs all that remain."""
    while significance := _significance_of_imperfections(trial):
        weakest = min(significance, key=lambda key: significance[key])
        simpler = trial.refit([key for key in trial.free_keys if key != weakest])
        # No one test is enough. Imperfections that can replace each other all look insignificant, and correlated
        # errors make any imperfection improve the criterion.
        improves_criterion = trial.criterion < simpler.criterion
        is_significant = significance[weakest] > _SIGNIFICANT
        removes_much_error = simpler.error > _MAX_ERROR_GROWTH * trial.error
        if improves_criterion and (is_significant or removes_much_error):
            break
        trial = simpler
    return trial


def _significance_of_imperfections(trial: Trial) -> dict[str, float]:
    """By how many standard errors each free imperfection differs from 0."""
    indices = {key: index for index, key in enumerate(trial.free_keys) if _is_imperfection(key)}
    if not indices:
        return {}
    # A sized template has no imperfections, so the coordinate of one is 0 where its value is 0.
    significance = np.abs(trial.solution.point) / standard_errors(trial.solution)
    return {key: significance[index] for key, index in indices.items()}


def _is_imperfection(key: str) -> bool:
    return any(fnmatchcase(key, pattern) for pattern in _IMPERFECTIONS)


def _with_overflow(trial: Trial) -> Trial:
    """A trial with the rims at about the highest levels, for a rig whose upper tank overflows into the lower."""
    problem = trial.solution.problem
    plant = problem.template
    levels = trial.solution.simulate_whole_log().levels[: problem.rows]
    changes: dict[str, object] = {}
    for orifice in plant.spec.orifices.values():
        tank = orifice.source
        share = _SPILL_SHARE if orifice.to in plant.spec.tanks else 1.0
        highest_level = levels[:, plant.tank_names.index(tank)].max()
        changes[f"tanks.{tank}.spill"] = {"to": orifice.to, "share": share}
        changes[f"tanks.{tank}.height"] = max(_OVERFLOW_HEIGHT * highest_level, _MIN_HEIGHT)
    free = [*trial.free_keys, "tanks.*.height", "tanks.*.spill.share"]
    return trial.refit(free, _OVERFLOW_RESTARTS, plant.replace(changes))


def _explain_choice(best: Trial, trials: Sequence[Trial]) -> list[str]:
    if best.leaves_only_noise:
        reason = "it leaves nothing but noise"
    else:
        reason = "it has the least error for its number of parameters"
    lines = [f"Chose {best}, since {reason} on the fitted part. Tried, from the simplest:"]
    lines += [f"{trial.error:>9.3g} cm with {len(trial.free_keys):>2} parameters: {trial}" for trial in trials]
    return lines
