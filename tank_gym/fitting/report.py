"""A fit in words. Each section of the report is a list of lines, and is empty if it has nothing to say."""

import numpy as np

from tank_gym.fitting.findings import Findings
from tank_gym.fitting.residuals import root_mean_square, standard_deviation
from tank_gym.results.tables import aligned, number, plain_lines

# A held-out level tests nothing if it deviates less than this many times its noise, or less than this share of what it
# deviates in the fitted part.
_MIN_MOVEMENT_OVER_NOISE = 2
_MIN_MOVEMENT_SHARE = 0.1

# The plant has lost the level where the error is this many times the fitted RMS error, in this many rows of a window.
# One row is not enough, because it may be an outlier.
_LARGE_ERROR_FACTOR = 4
_LARGE_ERROR_ROWS = 5
_WINDOW_ROWS = 10
_END_MARGIN_ROWS = 3  # the suggested --end is this much earlier, because a disturbance takes time to show


def report(fit: Findings) -> str:
    lines = [f"{fit.log.origin} was read as follows:"]
    lines += [f"  {note}" for note in fit.log.notes]
    sections = [
        list(fit.choice),
        _parameter_table(fit),
        _error_table(fit),
        list(fit.notes),
        _undetermined_section(fit),
        *[_correlation_section(fit, name) for name in fit.plant.measured_names],
        _weak_test_section(fit),
        _poor_fit_section(fit),
        [f"Warning: {caution}" for caution in fit.cautions],
        _refusal_section(fit),
    ]
    for section in sections:
        if section:
            lines += ["", *section]
    return plain_lines(lines)


def _parameter_table(fit: Findings) -> list[str]:
    if fit.is_check:
        return []
    rows = [("parameter", "template", "fitted", "standard error")]
    for key, fitted in fit.parameters.items():
        error = f"{fitted.error:.2g}" if fitted.determined else "not determined"
        rows.append((key, f"{fitted.template:.4g}", f"{fitted.value:.4g}", error))
    return aligned(rows, left={0, 3})


def _error_table(fit: Findings) -> list[str]:
    parts = ["held out"] if fit.is_check else ["fitted part", "held out"]
    columns_by_part = {part: _error_columns(fit, held_out=part == "held out") for part in parts}
    rows = [["RMS (cm)", "", "this plant", "linear model", "level's own deviation", "noise"]]
    for name in fit.plant.measured_names:
        for part, columns in columns_by_part.items():
            has_readings = name in columns[0]
            if has_readings:
                cells = [f"{column[name]:#.3g}" if name in column else "-" for column in columns]
                rows.append([name, part, *cells])
    lines = aligned(rows, left={0, 1})
    if fit.is_check:
        lines.append(
            f"The first {fit.fitted_rows} rows set the starting levels. The linear model is fitted to all of this log."
        )
    return lines


def _error_columns(fit: Findings, held_out: bool) -> list[dict[str, float]]:
    """The numbers of the error table for one part of the log, each by tank."""
    return [
        fit.by_tank(root_mean_square, fit.errors, held_out),
        fit.by_tank(root_mean_square, fit.linear - fit.log.readings, held_out),
        fit.by_tank(standard_deviation, fit.log.readings, held_out),
        fit.noise,
    ]


def _undetermined_section(fit: Findings) -> list[str]:
    if fit.is_check or not fit.undetermined:
        return []
    return [
        f"The log cannot determine {', '.join(fit.undetermined)}.",
        "Measure them and --fix them, or log an experiment that moves the pumps more.",
    ]


def _correlation_section(fit: Findings, name: str) -> list[str]:
    white_noise = fit.white_noise.get(name)
    if fit.is_check or white_noise is None or fit.noise[name] <= white_noise:
        return []
    period = float(np.median(np.diff(fit.log.time)))
    seconds = fit.correlated_rows(name) * period
    return [
        f"The errors of {name} are correlated over about {number(seconds)} s, as from an averaged "
        "sensor or an effect that the model lacks.",
        f"The file gets their whole scatter as its noise, and not the {white_noise:.2g} cm by which "
        "one reading differs from the next.",
    ]


def _weak_test_section(fit: Findings) -> list[str]:
    white_noise = fit.white_noise
    fitted_deviation = fit.by_tank(standard_deviation, fit.log.readings)
    held_out_deviation = fit.by_tank(standard_deviation, fit.log.readings, held_out=True)
    steady_tanks = []
    for name, deviation in held_out_deviation.items():
        is_within_noise = deviation < _MIN_MOVEMENT_OVER_NOISE * white_noise.get(name, 0)
        is_small = deviation < _MIN_MOVEMENT_SHARE * fitted_deviation.get(name, 0)
        if is_within_noise or is_small:
            steady_tanks.append(name)
    if not steady_tanks:
        return []
    return [
        f"Warning: {', '.join(steady_tanks)} hardly moves in the held-out part, so a small error there proves little.",
        "Cut off the quiet end with --end, or test the plant on a second log with --check.",
    ]


def _poor_fit_section(fit: Findings) -> list[str]:
    if not fit.poor:
        return []
    names = ", ".join(fit.poor)
    if fit.is_check:
        return [f"The plant does not follow {names} in this log. Check its columns and units, or fit it again."]
    allowed = fit.allowed_error
    is_poor_in_fitted_part = any(error > allowed[name] for name, error in fit.rmse.items())
    if is_poor_in_fitted_part:
        return [
            f"This fit is poor: the plant does not follow {names}, so do not rely on it.",
            "Check the columns, the units and the template's plumbing, or --free more parameters. If the rig was "
            "disturbed for a while, keep an undisturbed part with --start and --end.",
        ]
    first_bad_row = _first_row_of_large_errors(fit)
    last_good_row = max(first_bad_row - _END_MARGIN_ROWS, 0)
    time = fit.log.skipped + fit.log.time
    return [
        f"This fit is poor, but only at the end: the plant follows {names} until about {time[first_bad_row]:.6g} s.",
        f"If the rig was disturbed then, cut that off with --end {time[last_good_row]:.6g}. "
        "If not, do not rely on the plant.",
    ]


def _first_row_of_large_errors(fit: Findings) -> int:
    """Where large errors begin in the held-out part; its first row if they have no clear beginning."""
    rmse = fit.rmse
    limits = [_LARGE_ERROR_FACTOR * rmse.get(name, np.inf) for name in fit.plant.measured_names]
    is_large = np.any(np.abs(fit.errors) > limits, axis=1)
    for row in range(fit.fitted_rows, len(is_large)):
        if is_large[row] and is_large[row : row + _WINDOW_ROWS].sum() >= _LARGE_ERROR_ROWS:
            return row
    return fit.fitted_rows


def _refusal_section(fit: Findings) -> list[str]:
    if not fit.refusal:
        return []
    return [f"No episode can be drawn for this plant. {fit.refusal}"]
