"""Finding the column of the time, of each pump and of each sensor."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from tank_gym.errors import InputError, check_number, unknown
from tank_gym.logs.headers import split_brackets, split_header, words
from tank_gym.logs.table import Heading, shown
from tank_gym.logs.units import is_flow
from tank_gym.plant import Plant

# The parts of a plant have no dot in their names, so these cannot clash with them.
TIME, DATE, PERIOD = ".time", ".date", ".period"

_TIMES = {"t", "time", "times", "timestamp", "datetime", "dateandtime", "elapsed", "elapsedtime", "clock", "tout"}
_TIMES |= {
    "s",
    "sec",
    "secs",
    "seconds",
    "ms",
    "millis",
    "minutes",
    "zeit",
    "uhrzeit",
    "tid",
    "tiempo",
    "temps",
    "tempo",
    "время",
    "时间",
}
_DATES = {"date", "datum", "fecha"}
_PERIODS = {"ts", "dt", "period", "sampletime", "samplingtime", "sampleperiod", "samplingperiod", "timestep"}
PUMPS: tuple[str, ...] = ("u", "v", "pump", "input", "voltage", "pumpvoltage", "vp", "control", "pwm")
PUMPS += ("pumpe", "bomba", "pompe", "насос", "泵")
_FLOWS = ("q", "qin", "flow", "inflow", "pumpflow")
LEVELS: tuple[str, ...] = (
    "h",
    "y",
    "l",
    "level",
    "tank",
    "height",
    "lvl",
    "lt",
    "output",
    "sensor",
    "leveltank",
    "tanklevel",
)
LEVELS += ("waterlevel", "levelh", "nivel", "niveau", "füllstand", "уровень", "液位")
# A header that goes on with one of these is about something else.
OTHER = {"ref", "reference", "sp", "set", "setpoint", "target", "error", "err", "sim", "simulated", "model", "pred"}
OTHER |= {"soll", "sollwert", "consigne", "referencia"}
OTHER |= {"temp", "temperature", "valve", "current", "status", "state", "alarm", "on", "zone", "step", "max", "std"}
_NOT_LEVELS = {"flow", "inflow", "outflow", "volume", "pump", "rate", "desired"}


class Roles(NamedTuple):
    """The columns that are wanted."""

    pumps: tuple[str, ...]
    levels: tuple[str, ...]
    hidden: tuple[str, ...] = ()  # tanks without a sensor, whose names are taken too
    flows: tuple[str, ...] = ()  # pumps whose setting is a flow
    is_of_a_plant: bool = False

    @classmethod
    def of(cls, plant: Plant) -> "Roles":
        hidden = tuple(name for name in plant.tank_names if name not in plant.measured_names)
        flows = tuple(name for name, pump in plant.spec.pumps.items() if is_flow(pump.unit))
        return cls(plant.pump_names, plant.measured_names, hidden, flows, True)


class Names:
    """What the wanted columns may be called, and what the user says they are called, or that they would hold."""

    def __init__(self, roles: Roles, given: Mapping[str, str], constant: Mapping[str, float], timed: bool) -> None:
        self.roles, self.timed = roles, timed
        self.synonyms = {TIME: _TIMES, DATE: _DATES, PERIOD: _PERIODS} if timed else {}
        for name in roles.pumps:
            self.synonyms[name] = self._synonyms(name, PUMPS + _FLOWS * (name in roles.flows), roles.pumps)
        for name in roles.levels:
            self.synonyms[name] = self._synonyms(name, LEVELS, roles.levels)
        self.given: dict[str, str] = {}
        for name, header in given.items():
            if (key := self._key(name, "--column", ("time", *roles.pumps, *roles.levels))) in self.given:
                raise InputError(f"--column: {name} is given twice. Give it once.")
            self.given[key] = " ".join(str(header).split())
        self.constant = {
            self._key(name, "--constant", roles.pumps): check_number(f"--constant {name}", value, -1e9, 1e9)
            for name, value in constant.items()
        }
        for name in self.constant.keys() & self.given.keys():
            raise InputError(f"--constant and --column both give {name}. Leave one out.")
        if TIME in self.given and not timed:
            raise InputError("--period and --column time both give the times. Leave one out.")

    def _synonyms(self, name: str, stems: Sequence[str], kind: Sequence[str]) -> set[str]:
        numbers = [word for word in words(name) if word.isdigit()]
        endings = set(numbers[-1:]) | ({""} if name in ("u", "h") else set())
        if len(kind) == 1:
            endings |= {""} if numbers else {"", "1"}
        taken = {"".join(words(part)) for part in (*self.roles.pumps, *self.roles.levels, *self.roles.hidden)}
        return {stem + ending for stem in stems for ending in endings} - taken | {"".join(words(name))}

    def _key(self, name: str, flag: str, choices: Sequence[str]) -> str:
        for fits in (
            lambda key: key == name,
            lambda key: key.casefold() == name.strip().casefold(),
            lambda key: "".join(words(name)) in self.synonyms.get(key, ()),
        ):
            if len(found := list(filter(fits, choices))) == 1:
                return TIME if found == ["time"] and "time" not in self.synonyms else found[0]
        what = "pump or measured tank" if "time" in choices else "pump"
        raise InputError(f"{flag}: {unknown(what, name, choices)}")

    def role_in(self, text: str) -> str | None:
        """The one signal that some words of a file's name stand for, as in run_2_level1."""
        parts = words(text)
        for size in (3, 2, 1):
            runs = {"".join(parts[at : at + size]) for at in range(len(parts) - size + 1)}
            if found := [key for key in (*self.roles.pumps, *self.roles.levels) if runs & self.synonyms[key]]:
                return found[0] if len(found) == 1 else None
        return None

    def is_period(self, text: str) -> bool:
        return PERIOD in self.synonyms and bool(self._candidates(PERIOD, [Heading(0, text)]))

    def score(self, texts: Sequence[str]) -> int:
        """How many of the wanted columns a row would name, were it the header."""
        headings = [Heading(place, text) for place, text in enumerate(texts) if text]
        given = sum(bool(_called(header, headings)) for header in self.given.values())
        return given + sum(bool(self._candidates(key, headings)) for key in self.synonyms)

    def pick(self, headings: Sequence[Heading], partial: bool) -> tuple[dict[str, Heading], dict[str, list[Heading]]]:
        """The columns that are certain, and those with rivals. With `partial`, a given one may be in another file."""
        wanted = {
            key: header
            for key, header in self.given.items()
            if not partial or _called(header, headings) or (key == TIME and split_brackets(header)[0].isdecimal())
        }
        chosen, doubts = {key: _find(key, header, headings) for key, header in wanted.items()}, {}
        free = [heading for heading in headings if heading.place not in {used.place for used in chosen.values()}]
        for key in self.synonyms:
            is_settled = key in chosen or key in self.constant or (key in self.given and key != TIME)
            if len(found := [] if is_settled else self._candidates(key, free)) == 1:
                chosen[key] = found[0]
            elif found and key not in (DATE, PERIOD):
                doubts[key] = found
        if TIME not in chosen and TIME not in doubts and DATE in chosen:
            chosen[TIME] = chosen.pop(DATE)
        return chosen, doubts

    def _candidates(self, key: str, headings: Sequence[Heading]) -> list[Heading]:
        whole, longer, own = [], [], "".join(words(key))
        other = OTHER | _NOT_LEVELS if key in self.roles.levels else OTHER
        plain = ("u", "y", "timestamp") if key in (DATE, PERIOD) else ("u", "y", "timestamp", own)
        for heading in headings:
            parts = words(split_header(heading.text)[0])
            if "".join(parts) in self.synonyms[key] or "".join(words(heading.text)) == own:
                whole.append(heading)
                continue
            for cut in range(1, min(len(parts), 5)):
                stem, rest = "".join(parts[:cut]), parts[cut:]
                # "u1_d" is a pump's column, but "t_water" and "level upper" may be anything.
                telling = stem in self.synonyms[key] and (stem[-1].isdigit() or stem in plain)
                if telling and not any(word in other or word.isdigit() for word in rest):
                    longer.append(heading)
                    break
        exact = len(whole) == 1 and "".join(words(split_header(whole[0].text)[0])) == own
        return whole if exact else sorted(whole + longer, key=lambda heading: heading.place)


def _called(header: str, headings: Sequence[Heading]) -> list[Heading]:
    """The columns that a header from --column names, most exact reading first."""
    name, unit = split_brackets(header)
    tests = (
        (header, lambda text: text),
        (name, lambda text: text),
        (name, lambda text: split_brackets(text)[0]),
        (name, lambda text: split_header(text)[0]),
    )
    for wanted, part in tests:
        if found := [heading for heading in headings if wanted and part(heading.text).casefold() == wanted.casefold()]:
            found = [heading for heading in found if part(heading.text) == wanted] or found
            return found if wanted == header else [replace(heading, unit_given=unit) for heading in found]
    return []


def _find(key: str, header: str, headings: Sequence[Heading]) -> Heading:
    found, flag = _called(header, headings), f"--column {key.lstrip('.')}={header}"
    name, unit = split_brackets(header)
    if not found and name.isdecimal() and len(name) < 6 and 1 <= int(name) <= len(headings):
        return replace(headings[int(name) - 1], unit_given=unit)
    if not found:
        raise InputError(f"{flag}: there is no such column. {listed(headings)} Give a header or a number from 1.")
    if len(found) > 1:
        raise InputError(f"{flag}: could be {' or '.join(map(str, found[:6]))}. Give the column's number.")
    return found[0]


def listed(headings: Sequence[Heading]) -> str:
    named = [f"{heading.place + 1} {shown(heading.text)}" for heading in headings if heading.text]
    if not named:
        return f"The log has {len(headings)} columns and no header."
    return f"The columns are {', '.join(named[:30])}{' and more' * (len(named) > 30)}."
