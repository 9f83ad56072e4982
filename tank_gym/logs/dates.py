"""Turning dates into day numbers, whether the day, the month or the year comes first."""

import re
from collections.abc import Sequence

import numpy as np
from dateutil import parser

from tank_gym.arrays import Array
from tank_gym.logs.source import Column

_REFERENCE_DAY = 738_000  # a day in 2021. Seconds from such a recent day keep their fractions in a float
_UNREADABLE = 0  # no real day has this number
_ORDERS = ("dmy", "mdy", "ymd")  # most likely first
# Its groups give the first field of a format such as "dd/mm/yyyy".
_FIRST_FIELD = re.compile(r"[^ymd]*(?:(d)+\W?m|(m)+\W?d|(y)+\W?m)")


def read_days(column: Column, dates: Sequence[str], date_format: str) -> Array:
    """The number of each row's day. `date_format` is the column's unit, such as "dd/mm/yyyy", or is empty."""
    distinct = list(dict.fromkeys(dates))
    if len(distinct) == 1:
        return np.full(len(dates), _day_number(dates[0], "dmy") - _REFERENCE_DAY)

    days_in_each_order = [[_day_number(date, order) for date in distinct] for order in _possible_orders(date_format)]
    # Orders that give the same intervals between the days are as good as each other, so only the first is kept.
    interpretations: dict[tuple[int, ...], list[int]] = {}
    for days in days_in_each_order:
        if _UNREADABLE not in days:
            intervals = tuple(np.diff(days).tolist())
            interpretations.setdefault(intervals, days)
    if not interpretations:
        # The order that reads the most dates is probably the intended one.
        bad_date = distinct[max(days.index(_UNREADABLE) for days in days_in_each_order)]
        raise column.error_at(dates.index(bad_date), "has no date like the others. Write dates as 2024-02-01.")

    candidates = list(interpretations.values())
    if len(candidates) > 1:
        # A run that passes midnight continues on the next day, and not a month later.
        candidates = [days for days in candidates if np.all(np.abs(np.diff(days)) == 1)]
    if len(candidates) != 1:
        flags = " or ".join(column.heading.unit_flag("time", choice) for choice in ("dd/mm/yyyy", "mm/dd/yyyy"))
        raise column.error_at(dates.index(distinct[1]), f"may have the day or the month first. Give {flags}.")
    day_by_date = dict(zip(distinct, candidates[0], strict=True))
    return np.array([day_by_date[date] for date in dates]) - _REFERENCE_DAY


def _possible_orders(date_format: str) -> Sequence[str]:
    stated = _FIRST_FIELD.match(date_format.lower())
    if not stated:
        return _ORDERS
    return [order for order in _ORDERS if order[0] in stated.groups()]


def _day_number(date: str, order: str) -> int:
    """The day's ordinal, or `_UNREADABLE` if the date cannot be read in this order."""
    numbers = re.findall(r"\d+", date)
    starts_with_year = bool(numbers) and len(numbers[0]) >= len("yyyy")
    if starts_with_year:
        order = "ymd"
    elif order == "mdy" and "." in date:  # dates with dots do not have the month first
        order = "dmy"
    try:
        parsed = parser.parse(date, dayfirst=order == "dmy", yearfirst=order == "ymd")
    except (ValueError, OverflowError):
        return _UNREADABLE
    # The parser swaps the day and the month when the requested order fails, so check that it kept the order.
    first_field = {"d": parsed.day, "m": parsed.month, "y": parsed.year % 100}[order[0]]
    is_all_numbers = len(numbers) == 3
    if is_all_numbers and first_field != int(numbers[0]) % 100:
        return _UNREADABLE
    return parsed.toordinal()
