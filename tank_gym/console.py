"""Text for a terminal."""

import sys
import unicodedata

_PLAIN = {"×": "x", "·": "*", "−": "-", "–": "-", "±": "+/-", "µ": "u", "√": "sqrt "}


def printable(text: str) -> str:
    """The text, with a stand-in for each character that standard output cannot encode."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"

    def shown(character: str) -> str:
        for form in (character, _PLAIN.get(character), unicodedata.normalize("NFKD", character)[0]):
            if form and form.encode(encoding, "ignore"):
                return form
        return "?"

    return text if text.isascii() else "".join(map(shown, text))
