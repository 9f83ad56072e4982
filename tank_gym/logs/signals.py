"""Reading the columns of pumps and levels, and choosing how to convert them to the plant's units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tank_gym.arrays import Array
from tank_gym.errors import InputError
from tank_gym.logs.decimals import NumberReader
from tank_gym.logs.headers import column_unit, split_brackets
from tank_gym.logs.messages import FORMULA_HINT, list_rows
from tank_gym.logs.source import Column, Heading
from tank_gym.logs.units import Conversion, level_conversion, pump_conversion
from tank_gym.plant import Plant
from tank_gym.plant.schema import Sensor

_FAILED_READING_CODES = (-999, -999.9, -9999, -99999)  # what loggers write for a failed reading
_PEAK_QUANTILE = 0.995  # so that a few outliers do not count
_MAX_TANK_METRES = 5  # no lab tank is taller
# The peak of a log should be between these shares of the tank's height, or of the pump's limit.
_MIN_PLAUSIBLE_SHARE = 0.1
_MAX_PLAUSIBLE_SHARE = 1.5
# A log that is too low in cm is read in its sensor's unit only if that makes it this many times higher.
_MIN_RESCALING = 4
# Without a plant, levels that peak outside this range of cm are more likely in m or in mm.
_MIN_LIKELY_PEAK = 1
_MAX_LIKELY_PEAK = 100


class Signal(NamedTuple):
    """A pump's or a level's column as it was logged."""

    name: str
    heading: Heading
    unit: str
    values: Array  # NaN where missing
    peak: float  # the largest magnitude, apart from outliers
    missing_note: str  # the end of its note in the report, if any values are missing

    def wrong_unit_error(self, valid_units: str, suggested_unit: str) -> InputError:
        flag = self.heading.unit_flag(self.name, suggested_unit)
        return InputError(
            f"{self.heading}: the unit {self.unit!r} does not fit {self.name}, which takes {valid_units}. "
            f"Convert the column, or if the unit is wrong, give the right one as in {flag}."
        )

    def no_unit_warning(self, assumed_unit: str, finding: str, suggested_unit: str) -> str:
        flag = self.heading.unit_flag(self.name, suggested_unit)
        return (
            f"{self.heading} has no unit, and is taken as {assumed_unit}. {finding} If that is wrong, give one: {flag}"
        )


def read_signal(name: str, column: Column, is_pump: bool, numbers: NumberReader, notes: list[str]) -> Signal:
    heading = column.heading
    values, unit_in_cells = numbers.read(column)
    unit = column_unit(name, heading, unit_in_cells)
    failed = np.isin(values, _FAILED_READING_CODES)
    if failed.any():
        notes.append(f"{name}: {values[failed][0]:g} is taken to mark a missing value")
        values[failed] = np.nan
    missing = np.isnan(values)
    if is_pump and missing.all():
        raise InputError(f"{heading} is empty, but pump {name} needs its settings. {FORMULA_HINT}")
    if unit.lower() == "m":
        _check_metres(name, column, values)

    peak = 0.0 if missing.all() else float(np.nanquantile(np.abs(values), _PEAK_QUANTILE))
    missing_note = ""
    if missing.any():
        missing_note = f"; missing in {list_rows(np.asarray(column.rows)[missing].tolist())}"
        if is_pump:
            missing_note += ", where the last setting holds"
    return Signal(name, heading, unit, values, peak, missing_note)


def _check_metres(name: str, column: Column, values: Array) -> None:
    """The m of "y1_m" may mean "measured", so it is accepted as metres only if the values are small enough."""
    heading = column.heading
    is_explicit = heading.unit_given or heading.unit_in_row or split_brackets(heading.text)[1]
    is_too_high = values > _MAX_TANK_METRES
    if not is_explicit and is_too_high.any():
        first = int(np.argmax(is_too_high))
        raise column.error_at(first, f"is too much for metres. Give {heading.unit_flag(name, 'cm')}.")


def choose_conversions(
    pumps: Sequence[Signal], levels: Sequence[Signal], plant: Plant | None, warnings: list[str]
) -> list[tuple[Conversion, str]]:
    """For each pump and then each level: its conversion, and the unit of that pump or sensor."""
    if plant is None:
        pump_results = [_for_unknown_pump(signal) for signal in pumps]
        return pump_results + [_for_unknown_sensor(signal, warnings) for signal in levels]
    pump_results = [_for_pump(signal, plant, warnings) for signal in pumps]
    # One tank may well stay low, so the columns without a unit are judged together, by the fullest tank.
    fills = [signal.peak / plant.spec.tanks[signal.name].height for signal in levels if not signal.unit]
    highest_fill = max(fills, default=0)
    return pump_results + [_for_level(signal, plant, highest_fill, warnings) for signal in levels]


def _for_pump(signal: Signal, plant: Plant, warnings: list[str]) -> tuple[Conversion, str]:
    pump = plant.spec.pumps[signal.name]
    conversion = pump_conversion(signal.unit, pump)
    if conversion is None:
        raise signal.wrong_unit_error(f"{pump.unit}, a unit of the same kind, or %", pump.unit)
    share = signal.peak / max(abs(pump.min), abs(pump.max))
    if not signal.unit and share > 0 and not _is_plausible(share):
        warnings.append(signal.no_unit_warning(pump.unit, f"It then reaches {share:.0%} of the pump's limit.", "%"))
    return conversion, pump.unit


def _for_level(signal: Signal, plant: Plant, highest_fill: float, warnings: list[str]) -> tuple[Conversion, str]:
    sensor = plant.spec.sensors[signal.name]
    conversion = level_conversion(signal.unit, sensor)
    if conversion is None:
        valid_units = f"mm, cm, m, in, or the sensor's unit in the plant file ({sensor.unit})"
        raise signal.wrong_unit_error(valid_units, sensor.unit)
    if signal.unit or highest_fill == 0:
        return conversion, sensor.unit

    # The column has no unit, so it may be in cm or in the sensor's unit. Compare how full each would make the tanks.
    from_sensor_unit = level_conversion(sensor.unit, sensor) or conversion
    fill_if_cm = highest_fill * abs(conversion.scale)
    fill_if_sensor_unit = highest_fill * abs(from_sensor_unit.scale)
    is_cm_plausible = _is_plausible(fill_if_cm)
    is_sensor_unit_plausible = _is_plausible(fill_if_sensor_unit)
    is_cm_far_off = fill_if_cm > 1 or fill_if_sensor_unit > _MIN_RESCALING * fill_if_cm
    if is_sensor_unit_plausible and not is_cm_plausible and is_cm_far_off:
        description = f"no unit, and {fill_if_cm:.0%} of a tank if in cm, so {from_sensor_unit.description}"
        return from_sensor_unit._replace(description=description), sensor.unit

    finding = f"The log then spans {fill_if_cm:.0%} of a tank's height."
    if is_sensor_unit_plausible and fill_if_sensor_unit != fill_if_cm:
        warnings.append(signal.no_unit_warning("cm", finding, sensor.unit))
    elif not is_cm_plausible:
        warnings.append(signal.no_unit_warning("cm", finding, "m" if fill_if_cm < 1 else "mm"))
    return conversion, sensor.unit


def _for_unknown_pump(signal: Signal) -> tuple[Conversion, str]:
    if signal.unit:
        return Conversion(1, f"in {signal.unit}"), signal.unit
    return Conversion(1, "no unit, kept as it is"), "units"


def _for_unknown_sensor(signal: Signal, warnings: list[str]) -> tuple[Conversion, str]:
    conversion = level_conversion(signal.unit, Sensor())
    if conversion is None:
        warnings.append(
            f"{signal.heading} is in {signal.unit}, and no template gives the sensor's gain. So every cm in the plant "
            f"and in its scores stands for 1 {signal.unit}."
        )
        return Conversion(1, f"in {signal.unit}"), signal.unit
    if not signal.unit:
        finding = f"It reaches {signal.peak:.3g}."
        warnings.append(signal.no_unit_warning("cm", finding, _likeliest_unit_after_cm(signal.peak)))
    return conversion, "cm"


def _likeliest_unit_after_cm(peak: float) -> str:
    if peak < _MIN_LIKELY_PEAK:
        return "m"
    if peak > _MAX_LIKELY_PEAK:
        return "mm"
    return "V"


def _is_plausible(share: float) -> bool:
    return _MIN_PLAUSIBLE_SHARE <= share <= _MAX_PLAUSIBLE_SHARE
