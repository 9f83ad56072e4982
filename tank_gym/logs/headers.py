"""Splitting a header into a name and a unit."""

import re
import unicodedata

from tank_gym.errors import InputError
from tank_gym.logs.table import Heading
from tank_gym.logs.units import is_unit, ratio, spelled

_BRACKETS = re.compile(r"\[([^\[\]]*)\]|\(([^()]*)\)|\{([^{}]*)\}")
_NO_UNIT = {"", "-", "–", "t", "k", "unit", "units", "units:"}  # "t" and "k" as in h1(t)


def words(text: str) -> list[str]:
    """The words and numbers of a name, whatever its case and punctuation."""
    found = re.findall(r"[^\W\d_]+|\d+", unicodedata.normalize("NFKC", text).casefold())
    return [word.lstrip("0") or "0" for word in found]


def split_brackets(text: str) -> tuple[str, str]:
    """Take the unit out of "Level A [mm]". The number in "u(1)" stays."""
    found = [match for match in _BRACKETS.finditer(text) if not match[0][1:-1].strip().isdigit()]
    if not found:
        return text, ""
    match = next((match for match in found if is_unit(match[0])), found[-1])
    unit = match[0][1:-1].strip()
    return f"{text[: match.start()]} {text[match.end() :]}".strip(), "" if unit.lower() in _NO_UNIT else unit


def split_header(text: str) -> tuple[str, str]:
    """Also take the unit out of "h1_mm", "t/s", "Level 1 in mm" and "q1_l_min"."""
    name, unit = split_brackets(text)
    if unit:
        return name, unit
    for gap in re.finditer(r"\s+in\s+|[\s_/,:.-]+|(?=%)|(?<=\d)(?=[^\W\d_])|(?<=[a-z])(?=[A-Z])", name[:100]):
        rest = name[gap.end() :].replace("_per_", "/").replace("_", "/")
        # A "d" is rarely days: it marks a signal as desired, discrete or data.
        if gap.start() and is_unit(rest) and rest.lower() != "d":
            return name[: gap.start()], rest
    # As in "h1_mm_raw". Single letters and "in" mean too many other things there.
    inner = [part for part in re.split(r"[\s_]+", name)[1:] if len(part) > 1 and part.lower() != "in"]
    return name, next(filter(is_unit, inner), "")


def unit_of(name: str, heading: Heading, in_cells: str = "") -> str:
    """The unit from --column, or else the one on which the header, the unit row and the cells agree."""
    if heading.unit_given:
        return heading.unit_given
    below = "" if spelled(heading.unit_below) in _NO_UNIT else heading.unit_below.strip("[]() ")
    first, *others = [unit for unit in (split_header(heading.text)[1], below, in_cells) if unit] or [""]
    for other in others:
        if ratio(first, other) != 1:
            raise InputError(
                f"{heading} is marked both {first} and {other}. Choose, as in {heading.flag(name, other)}."
            )
    return first
