"""From a file to a log."""

import os
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import InputError, check_number
from tank_gym.files import PathLike, read_bytes
from tank_gym.logs import layout, sampling
from tank_gym.logs.cells import is_missing, is_text
from tank_gym.logs.clock import read_seconds
from tank_gym.logs.decimals import Decimals
from tank_gym.logs.headers import unit_of
from tank_gym.logs.log import Log
from tank_gym.logs.matlab import read_matlab
from tank_gym.logs.names import DATE, PERIOD, TIME, Names
from tank_gym.logs.signals import FORMULAS, hold_last, read_signal
from tank_gym.logs.table import MAX_BYTES, MIN_ROWS, Column, some_rows
from tank_gym.logs.text import read_lines, split_text
from tank_gym.logs.units import ratio
from tank_gym.logs.workbook import read_workbook
from tank_gym.plant import Plant


def read_log(
    path: PathLike,
    plant: Plant,
    *,
    columns: Mapping[str, str] | None = None,
    period: float | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Log:
    """Read the pump settings and level readings of `plant` from a text, .xlsx or .mat file.

    `columns` maps "time", a pump or a measured tank to a header or a column number, with an optional unit, as in
    `{"h1": "Level A [mm]"}`. `period` gives the seconds between rows, in place of any time column.
    """
    if period is not None:
        period = check_number("--period", period, 1e-6, 1e6)
    if decimal not in (None, ",", "."):
        raise InputError(f"--decimal must be , or . and not {decimal!r}.")
    names = Names(plant, columns or {}, timed=period is None)
    content = read_bytes(path, MAX_BYTES)
    kind = _kind(path, content)
    if sheet is not None and kind != "xlsx":
        raise InputError(f"{path}: is not a workbook, so it has no sheets. Leave out --sheet.")
    lines = read_lines(path) if kind == "text" else []
    try:
        if kind == "mat":
            notes, separator = ["MATLAB file; a row is an index of its vectors"], ""
            found = read_matlab(content, names)
        else:
            table = split_text(lines) if lines else read_workbook(content, sheet, lambda t: layout.promise(t, names))
            notes, separator = [table.description], table.separator
            found = layout.read_columns(table, names, notes)
        decimals = Decimals(list(found.values()), decimal, separator)
        arrays = _arrays(found, plant, period, decimals, notes)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    notes[0] += "".join(f", decimal {'comma' if mark == ',' else 'point'}" for mark in sorted(decimals.used))
    return Log(os.fspath(path), *arrays, notes=tuple(notes))


def _kind(path: PathLike, content: bytes) -> str:
    """The content decides, since loggers often call a text file .xls."""
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: is an old .xls workbook, or has a password. Save it as plain .xlsx or CSV.")
    if content.startswith(b"PK\x03\x04"):
        return "xlsx"
    binary = content.startswith(b"MATLAB") and content[126:128] in (b"IM", b"MI")
    return "mat" if binary or Path(path).suffix.lower() == ".mat" else "text"


def _arrays(
    found: Mapping[str, Column], plant: Plant, period: float | None, decimals: Decimals, notes: list[str]
) -> tuple[Array, Array, Array]:
    rows, count = np.asarray(found[plant.pump_names[0]].rows), len(plant.pump_names)
    _check_length(len(rows))
    time = _time(found, len(rows), period, decimals, notes)
    signals = np.full((len(rows), count + len(plant.measured_names)), np.nan)
    for index, name in enumerate((*plant.pump_names, *plant.measured_names)):
        if name in found:
            signals[:, index] = read_signal(name, found[name], plant, decimals, notes)
        else:
            notes.append(f"{name}: no column, so it has no readings")

    known = ~np.isnan(time)
    if not known.all():
        notes.append(f"skipped for want of a time: {some_rows(rows[~known].tolist())}")
    time, signals, rows = sampling.settle_repeats(time[known], signals[known], rows[known], notes)
    pumps = hold_last(signals[:, :count])
    known = ~np.isnan(pumps.sum(axis=1))
    if not known.all():
        notes.append(f"skipped until every pump has a setting: {some_rows(rows[~known].tolist())}")
    time, pumps, readings, rows = time[known], pumps[known], signals[known, count:], rows[known]
    _check_length(len(rows))

    if np.isnan(readings).all():
        empty = ", ".join(str(found[name].heading) for name in plant.measured_names if name in found)
        raise InputError(f"has no level readings in {empty}. {FORMULAS}")
    still = {name: pump[0] for name, pump in zip(plant.pump_names, pumps.T, strict=True) if not np.ptp(pump)}
    if len(still) == count:
        held = ", ".join(f"{found[name].heading} stays at {value:g}" for name, value in still.items())
        raise InputError(f"no pump ever moves: {held} from row {rows[0]} to row {rows[-1]}. Record a run with steps.")
    notes += [f"{name} never moves from {value:g}, so the log says little about it" for name, value in still.items()]
    time = np.round(time - time[0], 9)
    notes += sampling.describe(time, rows)
    return time, pumps, readings


def _check_length(count: int) -> None:
    if count < MIN_ROWS:
        raise InputError(f"has {count} usable rows of data, and a fit needs at least {MIN_ROWS}. Record a longer run.")


def _time(found: Mapping[str, Column], count: int, period: float | None, decimals: Decimals, notes: list[str]) -> Array:
    if period is not None:
        notes.append("time: from --period; any time column is left unread")
        return period * np.arange(count)
    if TIME not in found:
        return _stated_period(found.get(PERIOD), decimals, notes) * np.arange(count)
    column = found[TIME]
    time, words = read_seconds(column, found.get(DATE), decimals)
    if 2 * np.isnan(time).sum() > count:
        where = some_rows(np.asarray(column.rows)[np.isnan(time)].tolist())
        raise InputError(f"{column.heading} has no time in {where}. Fill it in, or give --period. {FORMULAS}")
    sampling.check_order(time, column)
    notes.append(f"time: {column.heading}, {words}")
    return time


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
