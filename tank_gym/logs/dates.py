"""Turning dates into days, whichever way round they are written."""

import re
from collections.abc import Sequence

import numpy as np
from dateutil import parser

from tank_gym.arrays import Array
from tank_gym.logs.table import Column

_EPOCH = 738_000  # a recent day, so that seconds from it keep their fractions


def read_days(column: Column, dates: Sequence[str], form: str) -> Array:
    """The number of each row's day. `form` is the column's unit, which may be such as "dd/mm/yyyy"."""
    distinct = list(dict.fromkeys(dates))
    if len(distinct) == 1:
        return np.full(len(dates), _day(dates[0], "dmy") - _EPOCH)
    stated = re.match(r"[^ymd]*(?:(d)+\W?m|(m)+\W?d|(y)+\W?m)", form.lower())
    orders = [order for order in ("dmy", "mdy", "ymd") if not stated or order[0] in stated.groups()]
    readings = [[_day(date, order) for date in distinct] for order in orders]
    valid = {tuple(day - days[0] for day in days): days[0] for days in reversed(readings) if all(days)}
    if not valid:
        first = distinct[max(days.index(0) for days in readings)]
        raise column.refusal(dates.index(first), "has no date like the others. Write dates as 2024-02-01.")
    if len(valid) > 1:
        # A run through midnight goes on the next day, and not a month later.
        valid = {days: first for days, first in valid.items() if np.all(np.abs(np.diff(days)) == 1)}
    if len(valid) != 1:
        flags = " or ".join(column.heading.flag("time", form) for form in ("dd/mm/yyyy", "mm/dd/yyyy"))
        raise column.refusal(dates.index(distinct[1]), f"may have the day or the month first. Give {flags}.")
    offsets, start = valid.popitem()
    days = dict(zip(distinct, offsets, strict=True))
    return start - _EPOCH + np.array([days[date] for date in dates])


def _day(date: str, order: str) -> int:
    """The day's ordinal, or 0 where the date cannot be read in this order."""
    numbers = re.findall(r"\d+", date)
    if numbers and len(numbers[0]) >= 4:
        order = "ymd"
    elif order == "mdy" and "." in date:  # nobody writes the month first with dots
        order = "dmy"
    try:
        day = parser.parse(date, dayfirst=order == "dmy", yearfirst=order == "ymd")
    except (ValueError, OverflowError):
        return 0
    # The parser would rather swap the day and the month than fail.
    first = {"d": day.day, "m": day.month, "y": day.year % 100}[order[0]]
    return day.toordinal() if len(numbers) != 3 or first == int(numbers[0]) % 100 else 0
