"""Names that users chose, made safe for the programs that open a report."""

import re

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Marks that act anywhere, then those that start a list, then the dot that makes a bare address a link.
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|~$&#@]|:(?! )|^[-+]|(?<=\d)[.)](?= |$)|(?<=www)\.", re.IGNORECASE)
_LATEX = str.maketrans(
    {mark: rf"\{mark}" for mark in "&%$#_{}"}
    | {mark: f"{{{mark}}}" for mark in "[]*"}  # which a command before them would take as its own
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "`": r"\textasciigrave{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet shows, where it would otherwise run it as a formula."""
    # Some spreadsheets trim a cell before they look at its first character.
    risky = text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if risky else text


def one_line(text: str) -> str:
    """Text without line breaks, control characters, or marks that reverse its direction."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def markdown_text(text: str) -> str:
    """Text for a heading, a list item or a table's cell."""
    return _MARKDOWN.sub(r"\\\g<0>", one_line(text))


def latex_text(text: str) -> str:
    # The braces keep two hyphens from joining into a dash.
    return re.sub("-(?=-)", "-{}", one_line(text).translate(_LATEX))
