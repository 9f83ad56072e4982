"""From files to a log."""

import os
from collections.abc import Mapping, Sequence

import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import InputError, check_number
from tank_gym.files import PathLike
from tank_gym.logs import sampling
from tank_gym.logs.assigning import ANY_RIG, assign, survey
from tank_gym.logs.cells import is_missing, is_text
from tank_gym.logs.clock import read_seconds
from tank_gym.logs.decimals import Decimals
from tank_gym.logs.headers import unit_of
from tank_gym.logs.log import Log
from tank_gym.logs.names import DATE, PERIOD, TIME, Names, Roles
from tank_gym.logs.opening import blaming, open_log
from tank_gym.logs.signals import FORMULAS, conversions, hold_last, read_signal
from tank_gym.logs.table import MIN_ROWS, Column, some_rows
from tank_gym.logs.units import ratio
from tank_gym.plant import Plant


def read_log(
    path: PathLike | Sequence[PathLike],
    plant: Plant | None,
    *,
    columns: Mapping[str, str] | None = None,
    period: float | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    constant: Mapping[str, float] | None = None,
    start: float | None = None,
    end: float | None = None,
) -> Log:
    """Read the pump settings and level readings of `plant`, or else all that are there, from one file or several.

    `columns` maps "time", a pump or a measured tank to a header or a column number, with an optional unit, as in
    `{"h1": "Level A [mm]"}`. `period` gives the seconds between rows, in place of any time column. `constant` gives
    the setting of a pump that was not logged. `start` and `end` are seconds from the first row.
    """
    if period is not None:
        period = check_number("--period", period, 1e-6, 1e6)
    if decimal not in (None, ",", "."):
        raise InputError(f"--decimal must be , or . and not {decimal!r}.")
    if not (paths := [path] if isinstance(path, str | os.PathLike) else list(path)):
        raise InputError("there is no log. Give at least one file.")

    def names_of(roles: Roles) -> Names:
        return Names(roles, columns or {}, constant or {}, timed=period is None)

    names = names_of(Roles.of(plant) if plant else ANY_RIG)
    sources = [open_log(each, names, sheet) for each in paths]
    if plant is None:
        pumps, levels = survey(sources, names)
        if not any(name in names.pick(source.headings, True)[0] for source in sources for name in pumps):
            pumps, _ = survey(sources, names_of(ANY_RIG._replace(flows=ANY_RIG.pumps)))  # they may be logged as flows
            names = names_of(Roles(pumps, levels, flows=pumps))
        else:
            names = names_of(Roles(pumps, levels))

    reader = _Reader(names, plant, period)
    for source, chosen in zip(sources, assign(sources, names), strict=True):
        with blaming(source.path):
            parts = source.read(chosen)
            decimals = Decimals([column for part in parts for column in part.values()], decimal, source.separator)
            for part in parts:
                reader.add(part, decimals, source.notes)
        source.notes[0] += "".join(f", decimal {'comma' if mark == ',' else 'point'}" for mark in sorted(decimals.used))
        reader.notes += [f"{source.path}: " * (len(sources) > 1) + note for note in source.notes]
    origin = " and ".join(source.path for source in sources)
    with blaming(origin):
        return reader.log(origin, start, end)


class _Reader:
    """Gathers parts, each with its own times, as `signals[row, pumps then sensors]`."""

    def __init__(self, names: Names, plant: Plant | None, period: float | None) -> None:
        self.names, self.plant, self.period, self.pumps = names, plant, period, names.roles.pumps
        self.order = *self.pumps, *names.roles.levels
        self.parts: list[tuple[Array, Array, Array]] = []
        self.units: dict[str, str] = {}
        self.notes, self.warnings = list[str](), list[str]()

    def add(self, found: Mapping[str, Column], decimals: Decimals, notes: list[str]) -> None:
        rows = np.asarray(next(found[name] for name in self.order if name in found).rows)
        if len(rows) < 2:
            _check_length(len(rows))
        time, signals = self._time(found, len(rows), decimals, notes), np.full((len(rows), len(self.order)), np.nan)
        pumps, levels = (
            [read_signal(name, found[name], name in self.pumps, decimals, notes) for name in kind if name in found]
            for kind in (self.pumps, self.names.roles.levels)
        )
        for signal, (way, unit) in zip(
            pumps + levels, conversions(pumps, levels, self.plant, self.warnings), strict=True
        ):
            signals[:, self.order.index(signal.name)], self.units[signal.name] = (
                signal.values * way.scale + way.shift,
                unit,
            )
            notes.append(f"{signal.name}: {signal.heading}, {way.words}{signal.remark}")
        if not (known := ~np.isnan(time)).all():
            notes.append(f"skipped for want of a time: {some_rows(rows[~known].tolist())}")
        self.parts.append(sampling.settle_repeats(time[known], signals[known], rows[known], notes))

    def _time(self, found: Mapping[str, Column], count: int, decimals: Decimals, notes: list[str]) -> Array:
        if self.period is not None:
            notes.append("time: from --period; any time column is left unread")
            return self.period * np.arange(count)
        if TIME not in found:
            return _stated_period(found.get(PERIOD), decimals, notes) * np.arange(count)
        column = found[TIME]
        time, words = read_seconds(column, found.get(DATE), decimals, self.warnings)
        if 2 * np.isnan(time).sum() > count:
            where = some_rows(np.asarray(column.rows)[np.isnan(time)].tolist())
            raise InputError(f"{column.heading} has no time in {where}. Fill it in, or give --period. {FORMULAS}")
        sampling.check_order(time, column)
        notes.append(f"time: {column.heading}, {words}")
        return time

    def log(self, origin: str, start: float | None, end: float | None) -> Log:
        (time, signals, rows), count, notes = self.parts[0], len(self.pumps), self.notes
        if len(self.parts) > 1:
            time, signals = sampling.join([part[:2] for part in self.parts], count, notes)
            rows = np.arange(len(time)) + 1
        for index, name in enumerate(self.order):
            if name in self.names.constant:
                signals[:, index] = self.names.constant[name]
                notes.append(f"{name}: stands at {signals[0, index]:g}, from --constant")
            elif name not in self.units:
                notes.append(f"{name}: no column, so it has no readings")
        signals[:, :count] = hold_last(signals[:, :count])
        if not (kept := ~np.isnan(signals[:, :count].sum(axis=1))).all():
            notes.append(f"skipped until every pump has a setting: {some_rows(rows[~kept].tolist())}")
        _check_length(int(kept.sum()))
        time = np.round(time - time[kept][0], 6 if time[-1] > 1e5 else 9)
        kept &= _window(time, start, end)
        time, pumps, readings, rows = time[kept], signals[kept, :count], signals[kept, count:], rows[kept]
        if np.isnan(readings).all():
            raise InputError(f"has no readings of {', '.join(self.names.roles.levels)}. {FORMULAS}")
        still = {name: pump[0] for name, pump in zip(self.pumps, pumps.T, strict=True) if not np.ptp(pump)}
        if len(still) == count and not any(map(_moves, readings.T)):
            raise InputError("no pump ever moves, and no level does. Record a run with steps.")
        notes += [
            f"{name} never moves from {value:g}, so the log says little about it" for name, value in still.items()
        ]
        notes += sampling.describe(time - time[0], rows)
        units = {name: self.units.get(name, "units" if name in self.pumps else "cm") for name in self.order}
        warnings = tuple(dict.fromkeys(self.warnings))
        return Log(origin, time - time[0], pumps, readings, tuple(notes), warnings, units, float(time[0]))


def _window(time: Array, start: float | None, end: float | None) -> Array:
    first = 0 if start is None else check_number("--start", start, 0)
    inside = (time >= first) & (time <= (np.inf if end is None else check_number("--end", end, 0)))
    if inside.sum() < MIN_ROWS:
        raise InputError(
            f"has {inside.sum()} rows from --start to --end, and a fit needs at least {MIN_ROWS}. "
            f"Give seconds from its first row, between 0 and {time[-1]:.6g}."
        )
    return inside


def _moves(readings: Array) -> bool:
    """By more than its noise, whose steps are √2 times its own size."""
    known = readings[np.isfinite(readings)]
    return len(known) > 2 and known.std() > 2 * np.diff(known).std()


def _check_length(count: int) -> None:
    if count < MIN_ROWS:
        raise InputError(f"has {count} usable rows of data, and a fit needs at least {MIN_ROWS}. Record a longer run.")


def _stated_period(column: Column | None, decimals: Decimals, notes: list[str]) -> float:
    """The one value of a column such as Ts."""
    stated = {cell for cell in column.cells if not is_missing(cell)} if column else set()
    if column and len(stated) == 1 and not is_text(stated.pop()):
        values, in_cells = decimals.read(column)
        period = float(np.nanmax(values)) * (ratio(unit_of("time", column.heading, in_cells) or "s", "s") or 0)
        if period >= 1e-6:
            notes.append(f"time: no column, so the period of {period:g} s comes from {column.heading}")
            return period
    raise InputError("found no time column. Name it with --column time=HEADER, or give --period SECONDS.")
