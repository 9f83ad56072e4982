"""From a log, and perhaps a template, to a fitted plant."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tank_gym.arrays import Array, rounded
from tank_gym.errors import InputError, check_number, warn
from tank_gym.files import PathLike
from tank_gym.fitting import search
from tank_gym.fitting.choosing import choose_template, with_working_pumps
from tank_gym.fitting.linear import linear_run
from tank_gym.fitting.parameters import choose
from tank_gym.fitting.problem import Problem, Solution
from tank_gym.fitting.residuals import typical_error
from tank_gym.fitting.result import Fit, Fitted
from tank_gym.fitting.room import settle_rims, with_room_for
from tank_gym.fitting.staging import staged
from tank_gym.logs import Log, read_log
from tank_gym.plant import Plant, load_plant

_UNDETERMINED = 0.4  # a standard error of this share of a parameter's value, or of its scale
_FLAWS = (".offset", ".curvature", ".dead_zone", ".delay", ".lag")
_SAME_ERROR = 1.02  # about what a few useless parameters gain by chance
_STARTING_ROWS = 50  # of a second log, from which a check finds the starting levels


def fit(
    log: PathLike | Sequence[PathLike],
    plant: PathLike | Plant | None = None,
    *,
    free: Sequence[str] = (),
    fix: Sequence[str] = (),
    holdout: float = 0.25,
    columns: Mapping[str, str] | None = None,
    period: float | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    constant: Mapping[str, float] | None = None,
    start: float | None = None,
    end: float | None = None,
    check: bool = False,
) -> Fit:
    """Fit the template `plant` to a log, apart from its last share `holdout`, which tests the result.

    Without a template, those that suit the log's columns are tried. `free` and `fix` hold keys of the plant file, or
    patterns. With `check`, nothing is fitted but the starting levels, and the log tests the plant as it is. The other
    keywords say how to read the log, which may be a file for each signal.
    """
    if plant is None and (free or fix or check):
        raise InputError("--free, --fix and --check need a plant. Give --plant too.")
    if check and (free or fix):
        raise InputError("--check fits no parameter. Leave out --free and --fix.")
    template = None if plant is None else load_plant(plant)
    record = read_log(
        log,
        template,
        columns=columns,
        period=period,
        sheet=sheet,
        decimal=decimal,
        constant=constant,
        start=start,
        end=end,
    )
    result = check_log(record, template) if check and template else fit_log(record, template, free, fix, holdout)
    for doubt in filter(None, (*record.warnings, result.refusal)):
        warn(doubt)
    return result


def fit_log(
    log: Log, template: Plant | None, free: Sequence[str] = (), fix: Sequence[str] = (), holdout: float = 0.25
) -> Fit:
    rows = round(len(log.time) * (1 - check_number("holdout", holdout, 0, 0.99)))
    if template is None:
        _check_readings(log, rows, 4 * log.readings.shape[1])
        log = with_working_pumps(log)
        trial, choice = choose_template(log, rows)
        template, found, notes = trial.template, trial.solution, list[str]()
        roomy, parameters = found.problem.template, found.problem.parameters
        open_rims: Sequence[str] = roomy.tank_names
    else:
        (roomy, notes), choice = with_room_for(log, template), []
        parameters = choose(roomy, *([keys] if isinstance(keys, str) else keys for keys in (free, fix)))
        _check_readings(log, rows, len(parameters) + len(roomy.tank_names))
        found = search.explore(Problem(roomy, parameters, log, min(rows, search.EXPLORED_ROWS)))
        open_rims = [name for name in roomy.tank_names if f"tanks.{name}.height" in found.values]
    solution = search.polish(Problem(roomy, parameters, log, rows), found.values)
    result = _finished(*settle_rims(solution, open_rims), template)
    if result.refusal and open_rims:  # it explains the log by a tank that always overflows, which no episode may
        result = _finished(*settle_rims(solution, open_rims, always=True), template)
    return replace(result, notes=(*notes, *result.notes), choice=tuple(choice))


def _finished(solution: Solution, notes: list[str], template: Plant) -> Fit:
    solution, estimates = _pin_undetermined(solution)
    result, levels = _result(solution, estimates, linear_rows=solution.problem.rows)
    changes = {f"sensors.{name}.noise": rounded(value, 3) for name, value in result.noise.items()}
    names = {
        "name": f"{template.name} (fitted)",
        "source": f"{template.name}, fitted to {Path(result.log.origin).name}",
    }
    plant, episodes, cautions, refusal = staged(solution.plant.replace(changes | names), template, result.log, levels)
    return replace(result, plant=plant, notes=(*notes, *episodes), cautions=tuple(cautions), refusal=refusal)


def check_log(log: Log, plant: Plant) -> Fit:
    """The linear model that it is set beside is fitted to the whole of this log."""
    (roomy, notes), rows = with_room_for(log, plant), min(_STARTING_ROWS, len(log.time) // 2)
    _check_readings(log, rows, len(plant.tank_names))
    problem = Problem(roomy, [], log, rows)
    solution = search.polish(problem, search.explore(problem).values)
    result, _ = _result(solution, _estimates(solution), linear_rows=len(log.time))
    return replace(result, plant=plant, notes=tuple(notes), is_check=True)


def _check_readings(log: Log, rows: int, unknowns: int) -> None:
    readings = int(np.isfinite(log.readings[:rows]).sum())
    if rows < 10 or readings < 2 * unknowns:
        raise InputError(
            f"{log.origin}: its first {rows} rows hold {readings} readings, too few for {unknowns} unknowns. "
            "Log for longer, hold out less, or fix some parameters."
        )


def _pin_undetermined(solution: Solution) -> tuple[Solution, dict[str, Fitted]]:
    """Flaws that the log cannot determine go back to the template's values, or to 0, unless the fit gets worse."""
    problem, estimates = solution.problem, _estimates(solution)
    loose = {p.key: p.start for p in problem.parameters if p.key.endswith(_FLAWS) and not estimates[p.key].determined}
    kept = [parameter for parameter in problem.parameters if parameter.key not in loose]
    allowed = _SAME_ERROR * typical_error(solution.errors())
    for flaws in (loose, dict.fromkeys(loose, 0.0)) if loose else ():
        fewer = Problem(problem.template.replace(flaws), kept, problem.log, problem.rows)
        for start in (solution.values, solution.values | {level.key: 0.0 for level in problem.starts}):  # or empty
            pinned = search.polish(fewer, start)
            if typical_error(pinned.errors()) < allowed:
                # What depended on those flaws is no better known for their being pinned.
                return pinned, {key: old._replace(value=(pinned.values | flaws)[key]) for key, old in estimates.items()}
    return solution, estimates


def _estimates(solution: Solution) -> dict[str, Fitted]:
    (problem, point), values, estimates = solution, solution.values, {}
    for parameter, error in zip(
        (*problem.parameters, *problem.starts), search.standard_errors(problem, point), strict=True
    ):
        value = values[parameter.key]
        spread = float(error) * (parameter.scale or value)
        estimates[parameter.key] = Fitted(parameter.start, value, spread, bool(error < _UNDETERMINED))
    return estimates


def _result(solution: Solution, estimates: dict[str, Fitted], linear_rows: int) -> tuple[Fit, Array]:
    """The fit, and every tank's level along the log."""
    log, (simulated, levels) = solution.problem.log, solution.whole_run()
    linear, _ = linear_run(log, linear_rows)
    return Fit(solution.plant, estimates, log, simulated, linear, solution.problem.rows), levels
