"""A fit in words."""

from collections.abc import Iterator

import numpy as np

from tank_gym.fitting.residuals import deviation, root_mean_square
from tank_gym.fitting.result import Fit
from tank_gym.results.tables import aligned, number, plain_lines

_STILL = 0.1  # a held-out level that deviates less than this share of the fitted one's tests nothing


def report(fit: Fit) -> str:
    lines = [f"{fit.log.origin} was read so:", *(f"  {note}" for note in fit.log.notes)]
    for block in (fit.choice, () if fit.is_check else _parameters(fit), _errors(fit), fit.notes, *_verdicts(fit)):
        lines += ["", *block] if block else []
    return plain_lines(lines)


def _parameters(fit: Fit) -> list[str]:
    rows = [
        (key, f"{template:.4g}", f"{value:.4g}", f"{error:.2g}" if determined else "not determined")
        for key, (template, value, error, determined) in fit.parameters.items()
    ]
    return aligned([("parameter", "template", "fitted", "standard error"), *rows], left={0, 3})


def _errors(fit: Fit) -> list[str]:
    rows: list[tuple[str, ...]] = [("RMS (cm)", "", "this plant", "linear model", "level's own deviation", "noise")]
    measures = (
        (root_mean_square, fit.errors),
        (root_mean_square, fit.linear - fit.log.readings),
        (deviation, fit.log.readings),
    )
    for name in fit.plant.measured_names:
        for part, held_out in [("fitted part", False), ("held out", True)][fit.is_check :]:
            numbers = [fit.by_tank(how, what, held_out).get(name) for how, what in measures] + [fit.noise.get(name)]
            if numbers[0] is not None:
                rows.append((name, part, *("-" if x is None else f"{x:#.3g}" for x in numbers)))
    scope = f"The first {fit.fitted_rows} rows set the starting levels. The linear model is fitted to all of this log."
    return aligned(rows, left={0, 1}) + [scope] * fit.is_check


def _verdicts(fit: Fit) -> Iterator[list[str]]:
    if fit.undetermined and not fit.is_check:
        yield [
            f"The log cannot determine {', '.join(fit.undetermined)}.",
            "Measure them and --fix them, or log an experiment that moves the pumps more.",
        ]
    period = float(np.median(np.diff(fit.log.time)))
    for name, noise in fit.noise.items():
        if noise > fit.white_noise[name] and not fit.is_check:
            rows = fit.correlated_rows(name)
            yield [
                f"The errors of {name} are correlated over about {number(rows * period)} s, as from an averaged "
                "sensor or a flaw that the model lacks.",
                f"The file gets their whole scatter as its noise, and not the {fit.white_noise[name]:.2g} cm by which "
                "one reading differs from the next.",
            ]
    fitted, held_out = (fit.by_tank(deviation, fit.log.readings, part) for part in (False, True))
    white = fit.white_noise
    if still := [n for n, x in held_out.items() if x < max(2 * white.get(n, 0), _STILL * fitted.get(n, 0))]:
        yield [
            f"Warning: {', '.join(still)} hardly moves in the held-out part, so a small error there proves little.",
            "Cut off the quiet end with --end, or test the plant on a second log with --check.",
        ]
    if fit.poor:
        yield _poor(fit)
    yield [f"Warning: {caution}" for caution in fit.cautions]
    yield [f"No episode can be drawn for this plant. {fit.refusal}"] * bool(fit.refusal)


def _poor(fit: Fit) -> list[str]:
    names, allowed = ", ".join(fit.poor), fit.allowed_error
    if fit.is_check:
        return [f"The plant does not follow {names} in this log. Check its columns and units, or fit it again."]
    if any(error > allowed[name] for name, error in fit.rmse.items()):
        return [
            f"This fit is poor: the plant does not follow {names}, so do not rely on it.",
            "Check the columns, the units and the template's plumbing, or --free more parameters. If the rig was upset "
            "for a while, keep a calm part with --start and --end.",
        ]
    limits = [4 * fit.rmse.get(name, np.inf) for name in fit.plant.measured_names]
    astray = np.flatnonzero(np.any(np.abs(fit.errors) > limits, axis=1)[fit.fitted_rows :])
    # The first of several rows in a row, so that one outlier does not count.
    first = fit.fitted_rows + next(
        (int(row) for row, later in zip(astray, astray[4:], strict=False) if later < row + 10), 0
    )
    since, last = (f"{fit.log.skipped + fit.log.time[row]:.6g}" for row in (first, max(first - 3, 0)))
    return [
        f"This fit is poor, but only at the end: the plant follows {names} until about {since} s.",
        f"If the rig was upset then, cut that off with --end {last}. If not, do not rely on the plant.",
    ]
