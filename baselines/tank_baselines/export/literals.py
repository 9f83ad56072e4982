"""Python values as literals and comments of C and MATLAB."""

import re

import numpy as np

from tank_gym.arrays import Array

MAX_COMMENT_LENGTH = 200
# These could end, continue or open a comment: `*/` and `/*`, a line's last backslash, a trigraph, and MATLAB's `%{`.
_UNSAFE_IN_COMMENTS = "*\\?{}"


def comment_text(line: str) -> str:
    """One line that is safe inside a comment of either language. Line breaks and unsafe characters become `_`."""
    characters = [
        character if character.isprintable() and character not in _UNSAFE_IN_COMMENTS else "_"
        for character in line[:MAX_COMMENT_LENGTH]
    ]
    return "".join(characters).rstrip()


def c_string(text: str) -> str:
    """For ASCII text. A question mark is escaped too, since it could begin a trigraph."""
    escaped = re.sub(r'["\\?]', r"\\\g<0>", text)
    return f'"{escaped}"'


def matlab_string(text: str) -> str:
    escaped = text.replace("'", "''")
    return f"'{escaped}'"


def c_array(values: Array) -> str:
    if values.ndim == 1:
        return "{" + ", ".join(map(_number, values)) + "}"
    rows = "".join(f"    {c_array(row)},\n" for row in values)
    return "{\n" + rows + "}"


def matlab_array(values: Array) -> str:
    """A vector becomes a column. Integers are indices, which MATLAB counts from 1."""
    if np.issubdtype(values.dtype, np.integer):
        values = values + 1
    if values.ndim == 1:
        return "[" + "; ".join(map(_number, values)) + "]"
    rows = "".join(f"    {' '.join(map(_number, row))}\n" for row in values)
    return "[\n" + rows + "]"


def _number(value: float) -> str:
    return f"{value + 0:.12g}"  # adding 0 turns -0.0 into 0.0
