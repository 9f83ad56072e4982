"""Turning dates into days, whichever way round they are written."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from tank_gym.arrays import Array
from tank_gym.logs.table import Column

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def read_days(column: Column, dates: Sequence[str], form: str) -> Array:
    """Days from the first date. `form` is the column's unit, which may be such as "dd/mm/yyyy"."""
    distinct = list(dict.fromkeys(dates))
    if len(distinct) == 1:
        return np.zeros(len(dates))
    stated = re.match(r"[^ymd]*(?:(d)+\W?m|(m)+\W?d|(y)+\W?m)", form.lower())
    orders = [order for order in ("dmy", "mdy", "ymd") if not stated or order[0] in stated.groups()]
    readings = [[_day(date, order) for date in distinct] for order in orders]
    valid = {tuple(day - days[0] for day in days) for days in readings if all(days)}
    if not valid:
        first = distinct[max(days.index(0) for days in readings)]
        raise column.refusal(dates.index(first), "has no date like the others. Write dates as 2024-02-01.")
    if len(valid) > 1:
        # A run through midnight goes on the next day, and not a month later.
        valid = {days for days in valid if np.all(np.abs(np.diff(days)) == 1)}
    if len(valid) != 1:
        flags = " or ".join(column.heading.flag("time", form) for form in ("dd/mm/yyyy", "mm/dd/yyyy"))
        raise column.refusal(dates.index(distinct[1]), f"may have the day or the month first. Give {flags}.")
    days = dict(zip(distinct, valid.pop(), strict=True))
    return np.array([days[date] for date in dates])


def _day(date: str, order: str) -> int:
    """The day's ordinal, or 0 where the date cannot be read in this order."""
    numbers = re.findall(r"\d+", date)
    months = [_MONTHS.index(word[:3]) + 1 for word in re.findall("[a-z]+", date.lower()) if word[:3] in _MONTHS]
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) + len(months) != 3 or len(months) > 1:
        return 0
    if len(numbers[0]) == 4:
        order = "ymd"
    elif order == "mdy" and "." in date:  # nobody writes the month first with dots
        order = "dmy"
    parts = dict(zip(order.replace("m", "") if months else order, map(int, numbers), strict=True))
    if order == "ymd" and len(numbers[-1]) > 2:
        return 0
    try:
        year = parts["y"] + 2000 * (parts["y"] < 100)
        return datetime.date(year, months[0] if months else parts["m"], parts["d"]).toordinal()
    except (ValueError, OverflowError):
        return 0
