"""Finding the column of the time, of each pump and of each sensor."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from tank_gym.errors import InputError, unknown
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
}
_DATES = {"date", "datum", "fecha"}
_PERIODS = {"ts", "dt", "period", "sampletime", "samplingtime", "sampleperiod", "samplingperiod", "timestep"}
_PUMPS = ("u", "v", "pump", "input", "voltage", "pumpvoltage", "vp", "pumpe", "bomba", "pompe")
_FLOWS = ("q", "qin", "flow", "inflow", "pumpflow")
_LEVELS = ("h", "y", "l", "level", "tank", "height", "lvl", "lt", "output", "sensor", "leveltank", "tanklevel")
_LEVELS_TOO = ("waterlevel", "levelh", "nivel", "niveau", "füllstand")
# A header that goes on with one of these is about something else.
_OTHER = {"ref", "reference", "sp", "set", "setpoint", "target", "error", "err", "sim", "simulated", "model", "pred"}
_OTHER |= {"temp", "temperature", "valve", "current", "status", "state", "alarm", "on", "zone", "step", "max", "std"}
_NOT_LEVELS = {"flow", "inflow", "outflow", "volume", "pump", "rate", "desired"}


class Names:
    """What the columns of one plant may be called, and what the user says they are called."""

    def __init__(self, plant: Plant, given: Mapping[str, str], timed: bool) -> None:
        self.plant = plant
        parts = (*plant.pump_names, *plant.measured_names)
        self.synonyms = {TIME: _TIMES, DATE: _DATES, PERIOD: _PERIODS} if timed else {}
        for name, pump in plant.spec.pumps.items():
            stems = _PUMPS + _FLOWS if is_flow(pump.unit) else _PUMPS
            self.synonyms[name] = self._synonyms(name, stems, plant.pump_names)
        for name in plant.measured_names:
            self.synonyms[name] = self._synonyms(name, _LEVELS + _LEVELS_TOO, plant.measured_names)
        self.given: dict[str, str] = {}
        keys = {"time": TIME} | {name.casefold(): name for name in parts} | {name: name for name in parts}
        for name, header in given.items():
            key = keys.get(name) or keys.get(name.strip().casefold())
            if key is None:
                raise InputError(f"--column: {unknown('pump or measured tank', name, ('time', *parts))}")
            if key in self.given:
                raise InputError(f"--column: {name} is given twice. Give it once.")
            self.given[key] = " ".join(str(header).split())
        if TIME in self.given and not timed:
            raise InputError("--period and --column time both give the times. Leave one out.")

    def _synonyms(self, name: str, stems: Sequence[str], kind: Sequence[str]) -> set[str]:
        numbers = [word for word in words(name) if word.isdigit()]
        endings = set(numbers[-1:])
        if len(kind) == 1:
            endings |= {""} if numbers or name in self.plant.tank_names else {"", "1"}
        taken = {"".join(words(part)) for part in (*self.plant.tank_names, *self.plant.pump_names)}
        return {stem + ending for stem in stems for ending in endings} - taken | {"".join(words(name))}

    def is_period(self, text: str) -> bool:
        return PERIOD in self.synonyms and bool(self._candidates(PERIOD, [Heading(0, text)]))

    def score(self, texts: Sequence[str]) -> int:
        """How many of the wanted columns a row would name, were it the header."""
        headings = [Heading(place, text) for place, text in enumerate(texts) if text]
        given = sum(bool(_called(header, headings)) for header in self.given.values())
        return given + sum(bool(self._candidates(key, headings)) for key in self.synonyms)

    def choose(self, headings: Sequence[Heading]) -> dict[str, Heading]:
        chosen = {key: _find(key, header, headings) for key, header in self.given.items()}
        free = [heading for heading in headings if heading.place not in {used.place for used in chosen.values()}]
        doubts, flags = [], []
        for key in self.synonyms:
            found = [] if key in chosen else self._candidates(key, free)
            if len(found) == 1:
                chosen[key] = found[0]
            elif found and key not in (DATE, PERIOD):
                doubts.append(f"{key.lstrip('.')} could be {' or '.join(map(str, found[:6]))}")
                alike = len({heading.text.casefold() for heading in found}) < len(found)
                flags.append(f'--column "{key.lstrip(".")}={found[0].place + 1 if alike else found[0].text}"')
        if doubts:
            raise InputError(f"{'; '.join(doubts)}. Choose, as in {' '.join(flags)}.")
        if TIME not in chosen and DATE in chosen:
            chosen[TIME] = chosen.pop(DATE)
        self._check(chosen, headings)
        return chosen

    def _candidates(self, key: str, headings: Sequence[Heading]) -> list[Heading]:
        whole, longer, own = [], [], "".join(words(key))
        other = _OTHER | _NOT_LEVELS if key in self.plant.tank_names else _OTHER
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

    def _check(self, chosen: Mapping[str, Heading], headings: Sequence[Heading]) -> None:
        owners: dict[int, str] = {}
        for key, heading in chosen.items():
            if (owner := owners.setdefault(heading.place, key)) != key:
                both = f"{owner.lstrip('.')} and {key.lstrip('.')}"
                raise InputError(f"{heading} would serve both {both}. Give each its own with --column NAME=HEADER.")
        lacking = [name for name in self.plant.pump_names if name not in chosen]
        sensors = self.plant.measured_names
        if not any(name in chosen for name in sensors):
            lacking += sensors
        if lacking:
            raise InputError(
                f"found no column for {', '.join(lacking)}. {_listed(headings)} "
                f"Name each by header or by number, as in --column {lacking[0]}=HEADER."
            )
        if all(name in chosen for name in sensors):
            return
        # In h0, h1, h2, h3 every level would go to the wrong tank.
        zeros = {f"{stem}0" for stem in _LEVELS + _LEVELS_TOO}
        for heading in headings:
            from_zero = heading.place not in owners and "".join(words(heading.text)[:2]) in zeros
            if from_zero and any(name in chosen and name not in self.given for name in sensors):
                raise InputError(f"{heading} suggests tanks counted from 0. Name each with --column NAME=HEADER.")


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
        raise InputError(f"{flag}: there is no such column. {_listed(headings)} Give a header or a number from 1.")
    if len(found) > 1:
        raise InputError(f"{flag}: could be {' or '.join(map(str, found[:6]))}. Give the column's number.")
    return found[0]


def _listed(headings: Sequence[Heading]) -> str:
    named = [f"{heading.place + 1} {shown(heading.text)}" for heading in headings if heading.text]
    if not named:
        return f"The log has {len(headings)} columns and no header."
    return f"The columns are {', '.join(named[:30])}{' and more' * (len(named) > 30)}."
