"""Text for a terminal."""

import sys
import unicodedata

_ASCII_SUBSTITUTES = {"×": "x", "·": "*", "−": "-", "–": "-", "±": "+/-", "µ": "u", "√": "sqrt "}


def printable(text: str) -> str:
    """The text, with a substitute for each character that standard output cannot encode."""
    if text.isascii():
        return text
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return "".join(_encodable(character, encoding) for character in text)


def _encodable(character: str, encoding: str) -> str:
    without_accent = unicodedata.normalize("NFKD", character)[0]
    for candidate in (character, _ASCII_SUBSTITUTES.get(character), without_accent):
        if candidate and candidate.encode(encoding, "ignore"):
            return candidate
    return "?"
