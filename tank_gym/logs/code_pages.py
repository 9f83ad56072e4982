"""The code page of a log that is not in Unicode."""

import re

import charset_normalizer

from tank_gym.logs.headers import split_header
from tank_gym.logs.names import Names
from tank_gym.logs.units import is_unit

# What Windows, DOS and old Macs write, most common first.
_USUAL = ("cp1252", "cp1250", "cp1251", "gb18030", "cp932", "cp949", "cp950", "cp1253", "cp1254", "cp850", "mac_roman")
_SAMPLE_LINES = 200


def code_page(content: bytes, names: Names) -> str | None:
    """None for Unicode. A header is too short for the detector alone, so known names and units come first."""
    if content.isascii() or b"\0" in content[:200]:
        return None
    sample = b"\n".join([line for line in content.splitlines() if not line.isascii()][:_SAMPLE_LINES])
    as_unicode = sample.decode("utf-8", "replace")
    if 2 * as_unicode.count("\ufffd") <= sum(not character.isascii() for character in as_unicode) - 1:
        return None  # mostly UTF-8, perhaps edited elsewhere since
    matches = charset_normalizer.from_bytes(sample, cp_isolation=list(_USUAL), threshold=10, enable_fallback=False)
    readings = {page: match for match in matches for page in match.could_be_from_charset if page in _USUAL}

    def merit(page: str) -> tuple[int, float, int]:
        cells = [cell.strip(' "') for cell in re.split("[,;|\t\n]", str(readings[page]))]
        units = [split_header(cell)[1] or cell for cell in cells]
        known = names.score(cells) + sum(is_unit(unit) for unit in units if not unit.isascii())
        return known, -round(readings[page].chaos, 1), -_USUAL.index(page)

    return max(readings, key=merit, default=None)
