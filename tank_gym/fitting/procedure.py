"""From a log and a template to a fitted plant."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from tank_gym.errors import InputError, check_number
from tank_gym.files import PathLike
from tank_gym.fitting import search
from tank_gym.fitting.parameters import choose
from tank_gym.fitting.problem import Problem
from tank_gym.fitting.result import Fit, Fitted
from tank_gym.logs import Log, read_log
from tank_gym.plant import Plant, load_plant

_EXPLORED_ROWS = 2500
_UNDETERMINED = 0.4  # a standard error of this share of a parameter's value, or of its scale


def fit(
    log: PathLike,
    plant: PathLike | Plant,
    *,
    free: Sequence[str] = (),
    fix: Sequence[str] = (),
    holdout: float = 0.25,
    columns: Mapping[str, str] | None = None,
    period: float | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Fit:
    """Fit the template `plant` to a log file, apart from its last share `holdout`, which tests the result.

    `free` and `fix` hold keys of the plant file, or patterns. The other keywords say how to read the log.
    """
    template = load_plant(plant)
    return fit_log(
        read_log(log, template, columns=columns, period=period, sheet=sheet, decimal=decimal),
        template,
        free,
        fix,
        holdout,
    )


def fit_log(log: Log, template: Plant, free: Sequence[str] = (), fix: Sequence[str] = (), holdout: float = 0.25) -> Fit:
    source = f"{template.name}, fitted to {Path(log.origin).name}"
    rows = round(len(log.time) * (1 - check_number("holdout", holdout, 0, 0.99)))
    template, notes = _with_room_for(log, template)
    parameters = choose(template, *([keys] if isinstance(keys, str) else keys for keys in (free, fix)))
    readings, unknowns = int(np.isfinite(log.readings[:rows]).sum()), len(parameters) + len(template.tank_names)
    if rows < 10 or readings < 2 * unknowns:
        raise InputError(
            f"{log.origin}: its first {rows} rows hold {readings} readings, too few for {unknowns} unknowns. "
            "Log for longer, hold out less, or fix some parameters."
        )
    problem = Problem(template, parameters, log, rows)
    point = search.polish(problem, search.explore(Problem(template, parameters, log, min(rows, _EXPLORED_ROWS))))
    simulated = Problem(template, parameters, log, len(log.time)).predict(point[None])[..., 0]

    estimates = {}
    errors = search.standard_errors(problem, point)
    for parameter, coordinate, error in zip((*parameters, *problem.starts), point, errors, strict=True):
        value = parameter.value(float(coordinate))
        estimates[parameter.key] = Fitted(
            parameter.start, value, float(error) * (parameter.scale or value), bool(error < _UNDETERMINED)
        )
    spreads = search.noise_in((simulated - log.readings)[:rows])
    noise = {name: float(s) for name, s in zip(template.measured_names, spreads, strict=True) if np.isfinite(s)}

    # The template's operating point may overflow this rig, so the plant finds its own.
    changes: dict[str, Any] = {f"pumps.{name}.operating": None for name in template.pump_names}
    changes |= {f"sensors.{name}.noise": float(f"{value:.3g}") for name, value in noise.items()}
    fitted = problem.plant(point).replace(changes | {"name": f"{template.name} (fitted)", "source": source})
    if (factor := _time_factor(fitted, template)) != 1:
        dt = float(np.clip(template.spec.dt * factor, 1e-3, 1e3))
        fitted = fitted.replace({"dt": dt, "duration": min(template.spec.duration * dt / template.spec.dt, 1e7)})
        notes.append(f"the rig's pace differs from the template's, so its episodes have steps of {dt:g} s")
    return Fit(fitted, estimates, noise, log, simulated, rows, tuple(notes))


def _with_room_for(log: Log, template: Plant) -> tuple[Plant, list[str]]:
    """The template, with its pump limits and heights widened where the log goes beyond them."""
    changes = {}
    for (name, pump), settings in zip(template.spec.pumps.items(), log.pumps.T, strict=True):
        if settings.min() < pump.min:
            changes[f"pumps.{name}.min"] = float(settings.min())
        if settings.max() > pump.max:
            changes[f"pumps.{name}.max"] = float(settings.max())
    for name, readings in zip(template.measured_names, log.readings.T, strict=True):
        sensor, known = template.spec.sensors[name], readings[np.isfinite(readings)]
        highest = np.quantile(known, 0.995) - sensor.offset / sensor.gain if len(known) else 0
        if highest > 1.03 * template.spec.tanks[name].height:
            changes[f"tanks.{name}.height"] = float(f"{1.1 * highest:.3g}")
    return template.replace(changes), [
        f"the log goes beyond the template, so {key} is {v:g}" for key, v in changes.items()
    ]


def _time_factor(fitted: Plant, template: Plant) -> float:
    """How many times slower the fitted plant is, as 1, 2 or 5 times a power of ten; 1 within a factor of 3."""
    ours, theirs = (np.abs(np.linalg.eigvals(plant.linearize().A).real).min() for plant in (fitted, template))
    ratio = float(np.clip(theirs / max(ours, 1e-12), 1e-3, 1e3))
    nice = [step * 10.0**power for power in range(-3, 4) for step in (1, 2, 5)]
    return 1 if 1 / 3 < ratio < 3 else min(nice, key=lambda factor: abs(math.log(factor / ratio)))
