"""Names that users chose, made safe for the programs that open a report."""

import re
import unicodedata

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
# XeLaTeX and LuaLaTeX get a character as it is, and pdfLaTeX its stand-in.
LATEX_PREAMBLE = r"\providecommand{\tankgymchar}[2]{\ifdefined\Umathchar#1\else#2\fi}"
_LATEX_WORDS = {character: character for character in "ßæÆøØœŒłŁ°±×·–—‘’“”…§©"}  # which pdfLaTeX knows
_GREEK = "alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon varphi"
_OTHERS = "chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega infty leq geq neq approx to partial nabla"
_LATEX_SYMBOLS = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ∞≤≥≠≈→∂∇", f"{_GREEK} {_OTHERS}".split(), strict=True))
_LATEX_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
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
    plain = unicodedata.normalize("NFC", one_line(text)).translate(_LATEX)
    # The braces keep two hyphens from joining into a dash.
    return re.sub("-(?=-)", "-{}", re.sub("[^ -~]", _latex_character, plain))


def _latex_character(match: re.Match[str]) -> str:
    return rf"\tankgymchar{{{match[0]}}}{{{_for_pdflatex(match[0])}}}"


def _for_pdflatex(character: str) -> str:
    """In commands that need no package, or else as the character's number."""
    base, *marks = list(unicodedata.normalize("NFD", character))
    plain, form = unicodedata.normalize("NFKC", character), unicodedata.decomposition(character).partition(" ")[0]
    if character in _LATEX_WORDS:
        return _LATEX_WORDS[character]
    if form in ("<sub>", "<super>") and plain.isascii() and plain.isalnum():
        return rf"\text{form[1:-1]}script{{{plain}}}"
    if plain in _LATEX_SYMBOLS:
        return rf"\ensuremath{{\{_LATEX_SYMBOLS[plain]}}}"
    if base.isascii() and base.isalpha() and len(marks) == 1 and marks[0] in _LATEX_ACCENTS:
        return rf"\{_LATEX_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"
