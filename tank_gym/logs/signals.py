"""Turning the columns of pumps and sensors into the plant's units."""

import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import InputError
from tank_gym.logs.decimals import Decimals
from tank_gym.logs.headers import split_brackets, unit_of
from tank_gym.logs.table import Column, some_rows
from tank_gym.logs.units import for_level, for_pump
from tank_gym.plant import Plant

FORMULAS = "If it holds formulas, open and save the workbook in a spreadsheet, so that their values are stored."
_NO_READING = (-999, -999.9, -9999, -99999)  # what loggers write for a failed reading


def read_signal(name: str, column: Column, plant: Plant, decimals: Decimals, notes: list[str]) -> Array:
    """A pump's settings or a sensor's readings, with NaN where they are missing."""
    heading = column.heading
    values, in_cells = decimals.read(column)
    unit = unit_of(name, heading, in_cells)
    if pump := plant.spec.pumps.get(name):
        conversion, own, choices = for_pump(unit, pump), pump.unit, f"{pump.unit}, a unit of the same kind, or %"
    else:
        sensor = plant.spec.sensors[name]
        conversion, own = for_level(unit, sensor), sensor.unit
        choices = f"mm, cm, m, in, or the sensor's unit in the plant file ({own})"
    if conversion is None:
        raise InputError(
            f"{heading}: the unit {unit!r} does not fit {name}, which takes {choices}. "
            f"Convert the column, or if the unit is wrong, give the right one as in {heading.flag(name, own)}."
        )
    if np.any(failed := np.isin(values, _NO_READING)):
        notes.append(f"{name}: {values[failed][0]:g} is taken to mark a missing value")
        values[failed] = np.nan
    missing = np.isnan(values)
    if pump and missing.all():
        raise InputError(f"{heading} is empty, but pump {name} needs its settings. {FORMULAS}")
    # The m of "y1_m" may mean measured, and no lab tank is 5 m tall.
    bare = not (heading.unit_given or heading.unit_below or split_brackets(heading.text)[1])
    if bare and unit.lower() == "m" and np.any(values > 5):
        raise column.refusal(int(np.argmax(values > 5)), f"is too much for metres. Give {heading.flag(name, 'cm')}.")
    notes.append(f"{name}: {heading}, {conversion.words}")
    if missing.any():
        where = some_rows(np.asarray(column.rows)[missing].tolist())
        notes[-1] += f"; missing in {where}" + ", where the last setting holds" * bool(pump)
    return values * conversion.scale + conversion.shift


def hold_last(values: Array) -> Array:
    """Fill each NaN from the row above."""
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]))
    return np.take_along_axis(values, latest, 0)
