"""Turning a time column into seconds."""

import re

import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import InputError
from tank_gym.logs.cells import DAY, is_missing
from tank_gym.logs.dates import read_days
from tank_gym.logs.decimals import Decimals
from tank_gym.logs.headers import split_brackets, unit_of
from tank_gym.logs.table import Column
from tank_gym.logs.units import SECONDS, spelled

_DAY_SECONDS = 86400
_LIKELY_PERIODS = (0.04, 15)  # s; beyond these, a time without a unit may well be in minutes or ms
_CLOCK = re.compile(
    r"(?P<date>.{0,30}?)(?<!\d)(?P<first>\d{1,5}):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d|60))?"
    r"(?:(?:[.,]|:(?=\d{3}))(?P<fraction>\d+))?\s*(?:(?P<half>[ap])\.? ?m\.?)?"
    r"\s*(?:z|utc|gmt)?\s*(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?(?: (?P<year>\d{4}))?",
    re.IGNORECASE,
)
_ZONE = re.compile(r" [A-Z]{1,3}T$")


def read_seconds(column: Column, date: Column | None, decimals: Decimals, warnings: list[str]) -> tuple[Array, str]:
    """Seconds from any origin, with NaN for missing cells, and how they were read."""
    first = [cell for cell in column.cells[:25] if not is_missing(cell)]
    if 2 * sum(isinstance(cell, str) and (":" in cell or bool(DAY.fullmatch(cell))) for cell in first) <= len(first):
        return _numbers(column, decimals, warnings)
    known = [index for index, cell in enumerate(column.cells) if not is_missing(cell)]
    seconds = np.full(len(column.cells), np.nan)
    seconds[known], words = _stamps(_only(column, known), date and _only(date, known))
    return seconds, words


def _only(column: Column, kept: list[int]) -> Column:
    return Column(column.heading, [column.rows[i] for i in kept], [column.cells[i] for i in kept])


def _numbers(column: Column, decimals: Decimals, warnings: list[str]) -> tuple[Array, str]:
    values, in_cells = decimals.read(column)
    heading = column.heading
    unit = unit_of("time", heading, in_cells)
    if not unit and spelled(heading.text) in SECONDS:  # as in a column called "millis"
        unit = heading.text
    if unit:
        if spelled(unit) not in SECONDS:
            raise InputError(
                f"{heading}: {unit!r} is not a unit of time. Use ms, s, min, h or d, as in {heading.flag('time', 's')}."
            )
        return values * SECONDS[spelled(unit)], f"in {unit}"
    stamps = np.unique(values[~np.isnan(values)])
    step = np.median(np.diff(stamps)) if len(stamps) > 1 else 1
    # Nobody samples a tank a thousand times a second, but a minute is less than a thousandth of a day.
    if step < 9e-4 and (20_000 < stamps[0] < 80_000 or 700_000 < stamps[0] < 800_000):
        return np.round(values * _DAY_SECONDS, 3), "no unit, taken as Excel or MATLAB dates in days"
    if len(stamps) and 1e12 < stamps[0] < 4e12:
        return values / 1000, "no unit, taken as Unix time in ms"
    if step < 9e-4 or step > 3600:
        raise InputError(
            f"{heading} has no unit, and its steps of {step:.3g} are unlikely to be seconds. "
            f"Give the unit, as in {heading.flag('time', 'd' if step < 1 else 'ms')}."
        )
    if not _LIKELY_PERIODS[0] <= step <= _LIKELY_PERIODS[1]:
        other = heading.flag("time", "min" if step < 1 else "ms")
        warnings.append(f"{heading} has no unit, so its steps of {step:.3g} are taken as s. If not, give one: {other}")
    return values, "no unit, taken as s"


def _stamps(column: Column, date: Column | None) -> tuple[Array, str]:
    heading = column.heading
    form = (heading.unit_given or split_brackets(heading.text)[1] or heading.unit_below).lower()
    zone = _ZONE.search(str(column.cells[0]))  # a named zone is harmless while it stays the same
    clocks = []
    for index, cell in enumerate(column.cells):
        text = str(cell).removesuffix(zone[0] if zone else "")
        # Some programs leave the time out at midnight.
        clock = _CLOCK.fullmatch(text) or (DAY.fullmatch(text) and _CLOCK.fullmatch(f"{text} 0:00:00"))
        if not clock:
            raise column.refusal(index, "is not a time like the others. Correct the cell, or delete the row.")
        clocks.append(clock)
    dates = [f"{clock['date'].removesuffix('T')} {clock['year'] or ''}".strip(" ,_-") for clock in clocks]
    if not any(dates) and date and not is_missing(date.cells[0]):
        dates, column = _dates(date), date
        form = heading.unit_given or split_brackets(date.heading.text)[1] or date.heading.unit_below
    in_minutes = not any(dates) and _starts_with_minutes(column, clocks, form)
    seconds = np.array([_seconds(clock, in_minutes) for clock in clocks])
    if any(dates):
        return seconds + _DAY_SECONDS * read_days(column, dates, form), "dates with times"
    # The clock starts again at midnight, or on the hour. A smaller step back is a fault, and is refused later.
    turn = 3600 if in_minutes and seconds.max() < 3600 else _DAY_SECONDS
    turns = np.cumsum(np.diff(seconds, prepend=seconds[0]) < -0.75 * turn)
    words = "minutes and seconds" if in_minutes else "clock times" + ", across midnight" * bool(turns[-1])
    return seconds + turn * turns, words


def _dates(column: Column) -> list[str]:
    """A date holds until the next one. Excel adds a time of 00:00 to each, which is dropped."""
    dates: list[str] = []
    for cell in column.cells:
        text = cell if isinstance(cell, str) else f"{cell:.0f}"
        day = DAY.match(text)
        dates.append(dates[-1] if is_missing(cell) else day[0] if day else text)
    return dates


def _starts_with_minutes(column: Column, clocks: list[re.Match[str]], form: str) -> bool:
    """Whether 12:30 is minutes and seconds."""
    short = [index for index, clock in enumerate(clocks) if not clock["third"] and not clock["half"]]
    if not short or re.search(r"\bh+:m", form):
        return False
    if re.search(r"\bm+(in)?:s", form) or any(clocks[i]["fraction"] or int(clocks[i]["first"]) > 24 for i in short):
        return True
    flags = " or ".join(column.heading.flag("time", form) for form in ("mm:ss", "hh:mm"))
    raise column.refusal(short[0], f"may be minutes and seconds, or hours and minutes. Give {flags}.")


def _seconds(clock: re.Match[str], in_minutes: bool) -> float:
    _, first, second, third, fraction, half, sign, hours, minutes, _ = clock.groups("")
    lead = int(first) % 12 + 12 * (half in "pP") if half else int(first)
    whole = 60 * lead + int(second)
    if third or not in_minutes:
        whole = 60 * whole + int(third or 0)
    if sign:
        whole -= int(f"{sign}1") * (3600 * int(hours) + 60 * int(minutes or 0))
    return whole + float(f"0.{fraction}")
