"""Turning the columns of pumps and sensors into the plant's units."""

from collections.abc import Sequence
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
_FAR = 4  # a low log is taken in its sensor's unit only if that makes it this many times higher


class Signal(NamedTuple):
    """A column as it was logged, with NaN where it is missing."""

    name: str
    heading: Heading
    unit: str
    values: Array
    top: float  # its largest value, but for outliers
    remark: str

    def misfit(self, choices: str, own: str) -> InputError:
        return InputError(
            f"{self.heading}: the unit {self.unit!r} does not fit {self.name}, which takes {choices}. Convert the "
            f"column, or if the unit is wrong, give the right one as in {self.heading.flag(self.name, own)}."
        )

    def doubt(self, taken: str, finding: str, other: str) -> str:
        fix = self.heading.flag(self.name, other)
        return f"{self.heading} has no unit, and is taken as {taken}. {finding} If that is wrong, give one: {fix}"


def read_signal(name: str, column: Column, is_pump: bool, decimals: Decimals, notes: list[str]) -> Signal:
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
    where = some_rows(np.asarray(column.rows)[missing].tolist())
    remark = (f"; missing in {where}" + ", where the last setting holds" * is_pump) * bool(missing.any())
    return Signal(name, heading, unit, values, top, remark)


def conversions(
    pumps: Sequence[Signal], levels: Sequence[Signal], plant: Plant | None, warnings: list[str]
) -> list[tuple[Conversion, str]]:
    """For each, the way to the plant's unit, and that pump's or sensor's own unit."""
    found = [_for_pump(signal, plant, warnings) for signal in pumps]
    if plant is None:
        return found + [_for_unknown_sensor(signal, warnings) for signal in levels]
    # A tank may well stay low, so columns without a unit are judged together, by the fullest.
    fullest = max((each.top / plant.spec.tanks[each.name].height for each in levels if not each.unit), default=0)
    return found + [_for_level(signal, plant, fullest, warnings) for signal in levels]


def _for_pump(signal: Signal, plant: Plant | None, warnings: list[str]) -> tuple[Conversion, str]:
    if plant is None:
        return Conversion(1, f"in {signal.unit}" if signal.unit else "no unit, kept as it is"), signal.unit or "units"
    pump = plant.spec.pumps[signal.name]
    if (conversion := for_pump(signal.unit, pump)) is None:
        raise signal.misfit(f"{pump.unit}, a unit of the same kind, or %", pump.unit)
    share = signal.top / max(abs(pump.min), abs(pump.max))
    if not signal.unit and share and not _is_plausible(share):
        warnings.append(signal.doubt(pump.unit, f"It then reaches {share:.0%} of the pump's limit.", "%"))
    return conversion, pump.unit


def _for_level(signal: Signal, plant: Plant, fullest: float, warnings: list[str]) -> tuple[Conversion, str]:
    sensor = plant.spec.sensors[signal.name]
    if (conversion := for_level(signal.unit, sensor)) is None:
        raise signal.misfit(f"mm, cm, m, in, or the sensor's unit in the plant file ({sensor.unit})", sensor.unit)
    if signal.unit or not fullest:
        return conversion, sensor.unit
    own = for_level(sensor.unit, sensor) or conversion
    share, own_share = (fullest * abs(reading.scale) for reading in (conversion, own))
    if _is_plausible(own_share) and not _is_plausible(share) and (share > 1 or own_share > _FAR * share):
        return own._replace(words=f"no unit, and {share:.0%} of a tank if in cm, so {own.words}"), sensor.unit
    finding = f"The log then spans {share:.0%} of a tank's height."
    if own_share != share and _is_plausible(own_share):
        warnings.append(signal.doubt("cm", finding, sensor.unit))
    elif not _is_plausible(share):
        warnings.append(signal.doubt("cm", finding, "m" if share < 1 else "mm"))
    return conversion, sensor.unit


def _for_unknown_sensor(signal: Signal, warnings: list[str]) -> tuple[Conversion, str]:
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
