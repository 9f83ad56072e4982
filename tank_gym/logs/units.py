"""Units: their spellings, and conversion to those of the plant."""

import re
import unicodedata
from typing import NamedTuple

from tank_gym.plant.schema import Pump, Sensor


def _family(sizes: dict[str, float]) -> dict[str, float]:
    return {spelling: size for spellings, size in sizes.items() for spelling in spellings.split()}


SECONDS = _family(
    {
        "ns": 1e-9,
        "us μs micros microsecond microseconds": 1e-6,
        "ms msec millis millisecond milliseconds мс": 1e-3,
        "s sec secs sek second seconds с сек 秒": 1,
        "min mins minute minutes мин": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86400,
    }
)
_CENTIMETRES = _family(
    {
        "mm millimetre millimetres millimeter millimeters мм": 0.1,
        "cm centimetre centimetres centimeter centimeters см": 1,
        "dm": 10,
        "m metre metres meter meters м": 100,
        "in inch inches": 2.54,
    }
)
_VOLTS = _family({"mv millivolt millivolts": 1e-3, "v vdc volt volts в": 1})
_VOLUMES = _family({"cm3 cc ml": 1, "l lt dm3 litre litres liter liters": 1e3, "m3": 1e6})
_FLOWS = {f"{volume}/{time}": size / span for volume, size in _VOLUMES.items() for time, span in SECONDS.items()}
_FLOWS |= {"lpm": 1e3 / 60, "lmin": 1e3 / 60, "lph": 1e3 / 3600, "lps": 1e3, "mls": 1, "cm3s": 1, "m3h": 1e6 / 3600}
_PERCENT = _family({"% pct percent": 1})
_FAMILIES = (SECONDS, _CENTIMETRES, _VOLTS, _FLOWS, _PERCENT, {"ma": 1e-3, "amp": 1.0})
# Known only so that a header such as h1_kPa is refused, and not read as cm.
_FOREIGN = {
    "ft",
    "feet",
    "pa",
    "kpa",
    "bar",
    "mbar",
    "psi",
    "rpm",
    "hz",
    "gpm",
    "pwm",
    "adc",
    "counts",
    "°c",
    *_VOLUMES,
}


class Conversion(NamedTuple):
    scale: float
    words: str
    shift: float = 0.0


def spelled(unit: str) -> str:
    """One spelling for "m³/h", "M^3 / H" and "m3 per h"."""
    text = unicodedata.normalize("NFKC", unit).lower().replace("−", "-").strip("[](){}. ")
    text = re.sub(r"[ ·.]([a-z]+)\^?-1$", r"/\1", text.replace(" per ", "/"))
    return re.sub(r"[\s^*]", "", text)


def is_unit(text: str) -> bool:
    unit = spelled(text)
    return unit in _FOREIGN or any(unit in family for family in _FAMILIES)


def is_flow(unit: str) -> bool:
    return spelled(unit) in _FLOWS


def ratio(unit: str, target: str) -> float | None:
    """How many of `target` make one `unit`; None where they measure different things."""
    unit, target = spelled(unit), spelled(target)
    if unit == target:
        return 1.0
    return next((family[unit] / family[target] for family in _FAMILIES if unit in family and target in family), None)


def for_pump(unit: str, pump: Pump) -> Conversion | None:
    if not unit:
        return Conversion(1, f"no unit, taken as {pump.unit}")
    if scale := ratio(unit, pump.unit):
        return _scaled(unit, scale, pump.unit)
    if ratio(unit, "%"):
        return Conversion((pump.max - pump.min) / 100, f"in % of {pump.min:g} to {pump.max:g} {pump.unit}", pump.min)
    return None


def for_level(unit: str, sensor: Sensor) -> Conversion | None:
    signal = ratio(unit or "cm", sensor.unit)
    said = f"in {unit}" if unit else "no unit, taken as cm"
    if signal and sensor.gain != ratio("cm", sensor.unit):
        gain = f"{sensor.gain:g} {sensor.unit}/cm"
        return Conversion(signal / sensor.gain, f"{said}, divided by the sensor's gain of {gain}")
    if not unit:
        return Conversion(1, said)
    scale = ratio(unit, "cm")
    return _scaled(unit, scale, "cm") if scale else None


def _scaled(unit: str, scale: float, target: str) -> Conversion:
    return Conversion(scale, f"in {unit}" if scale == 1 else f"in {unit}, times {scale:.6g} to give {target}")
