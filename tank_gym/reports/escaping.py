"""Names that users chose, made safe for the programs that open a report."""

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def spreadsheet_text(text: str) -> str:
    """Text that a spreadsheet shows, where it would otherwise run it as a formula."""
    # Some spreadsheets trim a cell before they look at its first character.
    risky = text.startswith(_FORMULA_STARTS) or text.lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if risky else text
