"""Turning the columns of pumps and sensors into the plant's units."""

from typing import NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import InputError
from tank_gym.logs.decimals import Decimals
from tank_gym.logs.headers import split_brackets, unit_of
from tank_gym.logs.table import Column, Heading, some_rows
from tank_gym.logs.units import Conversion, for_level, for_pump
from tank_gym.plant import Plant
from tank_gym.plant.schema import Sensor

FORMULAS = "If it holds formulas, open and save the workbook in a spreadsheet, so that their values are stored."
_NO_READING = (-999, -999.9, -9999, -99999)  # what loggers write for a failed reading
_PLAUSIBLE = (0.1, 1.5)  # the shares of a tank or of a pump's range that a log's largest value may reach


def read_signal(
    name: str,
    column: Column,
    is_pump: bool,
    plant: Plant | None,
    decimals: Decimals,
    notes: list[str],
    warnings: list[str],
) -> tuple[Array, str]:
    """A pump's settings or a sensor's readings, with NaN where they are missing, and that pump's or sensor's unit."""
    heading = column.heading
    values, in_cells = decimals.read(column)
    unit = unit_of(name, heading, in_cells)
    if np.any(failed := np.isin(values, _NO_READING)):
        notes.append(f"{name}: {values[failed][0]:g} is taken to mark a missing value")
        values[failed] = np.nan
    missing = np.isnan(values)
    if is_pump and missing.all():
        raise InputError(f"{heading} is empty, but pump {name} needs its settings. {FORMULAS}")
    # The m of "y1_m" may mean measured, and no lab tank is 5 m tall.
    bare = not (heading.unit_given or heading.unit_below or split_brackets(heading.text)[1])
    if bare and unit.lower() == "m" and np.any(values > 5):
        raise column.refusal(int(np.argmax(values > 5)), f"is too much for metres. Give {heading.flag(name, 'cm')}.")
    top = 0.0 if missing.all() else float(np.nanquantile(np.abs(values), 0.995))
    conversion, own = (_for_pump if is_pump else _for_level)(_Signal(name, heading, unit, top), plant, warnings)
    notes.append(f"{name}: {heading}, {conversion.words}")
    if missing.any():
        where = some_rows(np.asarray(column.rows)[missing].tolist())
        notes[-1] += f"; missing in {where}" + ", where the last setting holds" * is_pump
    return values * conversion.scale + conversion.shift, own


class _Signal(NamedTuple):
    name: str
    heading: Heading
    unit: str
    top: float  # its largest value, but for outliers

    def misfit(self, choices: str, own: str) -> InputError:
        return InputError(
            f"{self.heading}: the unit {self.unit!r} does not fit {self.name}, which takes {choices}. Convert the "
            f"column, or if the unit is wrong, give the right one as in {self.heading.flag(self.name, own)}."
        )

    def doubt(self, taken: str, finding: str, other: str) -> str:
        fix = self.heading.flag(self.name, other)
        return f"{self.heading} has no unit, and is taken as {taken}. {finding} If that is wrong, give one: {fix}"


def _for_pump(signal: _Signal, plant: Plant | None, warnings: list[str]) -> tuple[Conversion, str]:
    if plant is None:
        return Conversion(1, f"in {signal.unit}" if signal.unit else "no unit, kept as it is"), signal.unit or "units"
    pump = plant.spec.pumps[signal.name]
    if (conversion := for_pump(signal.unit, pump)) is None:
        raise signal.misfit(f"{pump.unit}, a unit of the same kind, or %", pump.unit)
    share = signal.top / max(abs(pump.min), abs(pump.max))
    if not signal.unit and share and not _is_plausible(share):
        warnings.append(signal.doubt(pump.unit, f"It then reaches {share:.0%} of the pump's limit.", "%"))
    return conversion, pump.unit


def _for_level(signal: _Signal, plant: Plant | None, warnings: list[str]) -> tuple[Conversion, str]:
    if plant is None:
        return _for_unknown_sensor(signal, warnings)
    sensor, height = plant.spec.sensors[signal.name], plant.spec.tanks[signal.name].height
    if (conversion := for_level(signal.unit, sensor)) is None:
        raise signal.misfit(f"mm, cm, m, in, or the sensor's unit in the plant file ({sensor.unit})", sensor.unit)
    if signal.unit or not signal.top:
        return conversion, sensor.unit
    own = for_level(sensor.unit, sensor) or conversion
    share, own_share = (signal.top * abs(reading.scale) / height for reading in (conversion, own))
    if _is_plausible(own_share) and not _is_plausible(share):
        return own._replace(words=f"no unit, and {share:.0%} of the tank if in cm, so {own.words}"), sensor.unit
    finding = f"It then reaches {share:.0%} of the tank's {height:g} cm."
    if not _is_plausible(share):
        warnings.append(signal.doubt("cm", finding, "m" if share < 1 else "mm"))
    elif own_share != share and _is_plausible(own_share):
        warnings.append(signal.doubt("cm", finding, sensor.unit))
    return conversion, sensor.unit


def _for_unknown_sensor(signal: _Signal, warnings: list[str]) -> tuple[Conversion, str]:
    if conversion := for_level(signal.unit, Sensor()):
        if not signal.unit:
            other = "m" if signal.top < 1 else "mm" if signal.top > 100 else "V"
            warnings.append(signal.doubt("cm", f"It reaches {signal.top:.3g}.", other))
        return conversion, "cm"
    warnings.append(
        f"{signal.heading} is in {signal.unit}, and no template gives the sensor's gain. So every cm in the plant "
        f"and in its scores stands for 1 {signal.unit}."
    )
    return Conversion(1, f"in {signal.unit}"), signal.unit


def _is_plausible(share: float) -> bool:
    return _PLAUSIBLE[0] <= share <= _PLAUSIBLE[1]


def hold_last(values: Array) -> Array:
    """Fill each NaN from the row above."""
    latest = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]))
    return np.take_along_axis(values, latest, 0)
